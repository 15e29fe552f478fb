import numpy as np
import pandas as pd
import pytest

from pymc_bel._tables import from_formula
from pymc_bel._tables.columns.hierarchy import lower_columns, whole_terms


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(1, 2, (80, 4)), columns=["y", "x", "z", "my w"])
    return table.assign(f=np.resize(list("abc"), 80))


@pytest.mark.parametrize(
    ("formula", "below"),
    [
        ("z + x + I(x**2)", ["x"]),
        ("x + I(x * x) + I(x**3)", ["x", "I(x * x)"]),
        ("x + I((x - 1.5)**2 / 100)", ["x"]),
        ("scale(x) + np.power(x, 2)", ["scale(x)"]),
        ("x + np.square(center(x))", ["x"]),
        ("x + np.log(x) + I(np.log(x)**2)", ["np.log(x)"]),
        ("x + z + I(x * z)", ["x", "z"]),
        ("`my w` + I(`my w`**2)", ["my w"]),
        ("poly(x, 3)", ["poly(x, 3)[1]", "poly(x, 3)[2]"]),
        ("f * x", ["f[T.b]", "f[T.c]", "x"]),
        ("f + f:x", ["f[T.b]", "f[T.c]"]),
        ("x * z + I(x**2):z", ["x", "z", "x:z"]),
        ("x + I(x**0.5)", []),
        ("x + z + I(x + z**2)", []),
    ],
)
def test_the_terms_below_the_last_column(data, formula, below):
    design = from_formula(f"y ~ {formula}", data)
    assert [design.names[j] for j in lower_columns(design).get(len(design.names) - 1, [])] == below


def test_levels_go_together_but_powers_do_not(data):
    design = from_formula("y ~ f + poly(x, 2) + bs(z, df=4)", data)
    assert whole_terms(design).tolist() == [0, 0, 1, 2, 3, 3, 3, 3]
