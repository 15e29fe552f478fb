"""Run the code of the README and the manual, and check their outputs, links and API page."""

import io
import re
from contextlib import redirect_stdout
from itertools import zip_longest
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pymc_bel as bel
import pymc_bel.sklearn
from pymc_bel._utils.compatibility import as_markdown

ROOT = Path(__file__).parents[1]
# A text block straight after a Python block is what that prints.
BLOCK = re.compile(r"^```python\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
# The diagnostics, and an intercept that is shown without its spread, vary too much to compare.
NOISY = re.compile(r"Intercept: \S+|R-hat [\d.]+|ESS \d+| \d+ +[01]\.\d{3}$", re.MULTILINE)
ESTIMATE = re.compile(r"(-?\d+\.\d+)(%?)")
SOURCES = [page for page in sorted(ROOT.glob("docs/**/*.md")) if "_build" not in page.parts]
PAGES = [page for page in SOURCES if "```python" in page.read_text("utf-8")]


def agrees(shown, printed):
    """Compare two outputs, allowing for the other draws that another platform may give.

    Words and counts must match. An estimate may move by a tenth of the largest in its line, which
    for an interval near zero is about four Monte Carlo errors, and a percentage by three points.
    """
    lines = [NOISY.sub("", text).strip().splitlines() for text in (shown, printed)]
    for old, new in zip_longest(*lines, fillvalue=""):
        if ESTIMATE.sub("#", old).split() != ESTIMATE.sub("#", new).split():
            return False
        pairs = list(zip(ESTIMATE.findall(old), ESTIMATE.findall(new), strict=True))
        scale = max((abs(float(a)) for (a, percent), _ in pairs if not percent), default=0)
        if any(abs(float(a) - float(b)) > (3 if p else scale / 10) for (a, p), (b, _) in pairs):
            return False
    return True


def test_a_changed_output_is_noticed():
    shown = "97 rows\nage  -0.013  0.011  -0.035  0.007  4023  1.000"
    assert agrees(shown, "97 rows\nage -0.014 0.011 -0.036 0.0062 3700 1.002")
    for old, new in [("97", "96"), ("age", "svi"), ("-0.013", "-0.019"), ("\n", "\nmore\n")]:
        assert not agrees(shown, shown.replace(old, new))


@pytest.mark.filterwarnings(
    "error::pymc_bel.BELWarning",
    # The pages mean these.
    "ignore:(The data reject|The instruments are weak|The 95% interval of):pymc_bel.BELWarning",
)
@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *(pytest.param(page, marks=pytest.mark.slow) for page in PAGES)],
    ids=lambda page: page.name,
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python") > 0, "An indented block would not be run."
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(1))  # Tracebacks show the page's lines.
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(padding + block[1], page, "exec"), namespace)
        plt.close("all")
        assert not block[2] or agrees(block[2], printed.getvalue()), printed.getvalue()


def test_the_readme_links_every_page_and_no_missing_file():
    text = (ROOT / "README.md").read_text("utf-8")
    linked = {ROOT / target for target in re.findall(r"\]\((?!https:)([^)#]+)", text)}
    assert [path for path in linked if not path.exists()] == []
    assert set(SOURCES) - linked == {ROOT / "docs/index.md"}


@pytest.mark.parametrize("module", [bel, bel.moments, bel.datasets, pymc_bel.sklearn])
def test_api_page_lists_every_public_name(module):
    text = (ROOT / "docs/reference/api.md").read_text("utf-8")
    listed = set(re.findall(r"^\.\. auto\w+:: ([\w.]+)", text, re.MULTILINE))
    assert {f"{module.__name__}.{name}" for name in module.__all__} <= listed


def test_the_table_of_conflicts_is_the_one_that_raises_them():
    assert as_markdown() in (ROOT / "docs/reference/compatibility.md").read_text("utf-8")
