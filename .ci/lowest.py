"""Print pip constraints that hold each dependency to the lowest version that the project allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
for group in [project["dependencies"], *project["optional-dependencies"].values()]:
    for requirement in group:
        if found := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)[^;]*(.*)", requirement):
            name, floor, marker = found.groups()
            print(f"{name}=={floor}{marker}")
