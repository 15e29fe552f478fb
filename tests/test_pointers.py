"""Every page or heading of the manual that the package's own text names is there."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = re.compile(r"[\w/-]+\.md(?:#[\w-]+)?")


def broken_pointers(text):
    """A message that speaks of the manual gives a path from the root, and maybe an anchor."""
    pointers = PAGE.findall(text)
    broken = ["no page"] if re.search(r"\b[Tt]he manual[ .,]", text) and not pointers else []
    for pointer in pointers:
        page, _, anchor = pointer.partition("#")
        lines = (ROOT / page).read_text().splitlines() if (ROOT / page).is_file() else []
        headings = [re.sub(r"[^\w -]", "", x).strip().lower() for x in lines if x.startswith("#")]
        if not lines or (anchor and anchor not in [x.replace(" ", "-") for x in headings]):
            broken.append(pointer)
    return broken


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("See docs/how-to/model-blocks.md#advi-and-smc.", []),
        ("See docs/how-to/model-blocks.md#gone.", ["docs/how-to/model-blocks.md#gone"]),
        ("See the manual (docs/gone.md).", ["docs/gone.md"]),
        ("The manual has a recipe.", ["no page"]),
    ],
)
def test_a_broken_pointer_is_found(text, expected):
    assert broken_pointers(text) == expected


def test_no_message_or_docstring_has_one():
    for path in (ROOT / "pymc_bel").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not broken_pointers(node.value), f"{path}:{node.lineno}"
