"""A formula means what its writer meant, in every set of rows, or is refused with the cure."""

import json
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_bel._files.schema import ENCODER
from pymc_bel._tables import from_formula
from pymc_bel._utils.errors import BELWarning


def saved(design):
    return ENCODER.read(json.loads(json.dumps(ENCODER.write(design.encoder))))


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("y ~ a + a**2", "I(a ** 2)"),
        ("y ~ a + a^3", "I(a ** 3)"),
        ("y ~ g * log(b)**2", "I(log(b) ** 2)"),
        ("y ~ (a + 1)**2", "I((a + 1) ** 2)"),
        ("y ~ b**0.5", "I(b ** 0.5)"),
        ("y ~ b**-1", "I("),
        ("y ~ a * a", "I(a ** 2)"),
        ("y ~ a + a:a", "I(a ** 2)"),
        ("y ~ a - b", "I(x - b)"),
        ("y ~ -b + a", "I(x - b)"),
        ("y ~ . - log(b)", "I(x - log(b))"),
        ("y ~ (a - 40):g", "I(x - 40)"),
        ("y ~ (a - 1):g", "I(x - 1)"),
        ("y ~ (0 + a + b)", "outside"),
        ("y ~ C(g, Sum, contrasts=Helmert)", "C() takes"),
        *((f"{left} ~ a", "inside I()") for left in ["y**2", "y - b", "y - 1", "y + 1", "y * y"]),
        ("y ~ a + (1|g)", "groups='g'"),
        ("y ~ (1 + a || g/h)", "C(g)"),
        ("y ~ a | g + h | b", "C(g) + C(h)"),
        ("y ~ a | log(b)", "instruments='log(b)'"),
        ("y ~ 1 | g | a ~ b", "instrument a with b"),
        ("y ~ 1 + [a ~ b + log(b)]", "instruments='b + log(b) + ...'"),
        ("y ~ a + g^h", "g:h"),
        ("y ~ a + EntityEffects", "C(g)"),
        ("y ~ i(g, a)", "C(g):x"),
        ("y ~ as.factor(g)", "C(x)"),
        ("y ~ a %in% g", "g / x"),
        ("y ~ poly(a, 2, raw=TRUE)", "True or False"),
        ("cbind(y, b) ~ a", "trials="),
    ],
)
def test_the_cure_is_named(data, formula, cure):
    with pytest.raises(ValueError, match=re.escape(cure)):
        from_formula(formula, data)


def test_two_way_clusters_as_fixest_writes_them(data):
    with pytest.raises(ValueError, match=r"give the list \['g', 'h'\]"):
        from_formula("y ~ a", data, groups="~g + h")


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ (a + b)^2", "a b a:b"),
        ("y ~ (a + b)**2 - b", "a a:b"),
        ("y ~ (. - g - h)**2", "a b a:b"),
        ("y ~ . - y - g - h - k", "a b"),
        ("y ~ a * (a + b)", "a b a:b"),
        ("y ~ -1 + a - 1", "a"),
        ("(y) ~ 0 + a", "a"),
        ("I(~(y > 0)) ~ I((a>0)|(g=='|~'))", "I((a>0)|(g=='|~'))"),
    ],
)
def test_operators_that_mean_something(data, formula, names):
    design = from_formula(formula, data.assign(k=np.arange(60) // 2), groups="k")
    assert [name.replace(" ", "") for name in design.names] == names.split()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(a - a.mean())", lambda d: d.a - d.a.mean()),
        ("I(a > a.mean() + a.std())", lambda d: d.a > d.a.mean() + d.a.std()),
        ("I(a > np.median(a))", lambda d: d.a > d.a.median()),
        ("I(a * a.min() ** 2)", lambda d: d.a * d.a.min() ** 2),
        ("I(a - a[g == 'u'].mean())", lambda d: d.a - d.a[d.g == "u"].mean()),
        ("a.clip(upper=a.quantile(0.9))", lambda d: np.minimum(d.a, d.a.quantile(0.9))),
        ("I(center(a).max() * center(b))", lambda d: (d.a.max() - d.a.mean()) * (d.b - d.b.mean())),
    ],
)
def test_statistics_are_remembered(data, term, expected):
    design = from_formula(f"y ~ {term}", data)
    assert_allclose(design.X[:, 0], expected(data), atol=1e-14)
    rows = np.argsort(data.a.to_numpy())[-3:]
    for encoder in (design.encoder, saved(design)):
        assert_allclose(encoder.transform(data.iloc[rows])[0], design.X[rows], atol=1e-14)


def test_statistics_are_those_of_the_rows_used(data):
    counts = np.arange(60) % 4
    formula = "y ~ I(a - a.mean()) + bs(b, knots=np.quantile(b, [0.3, 0.6]))"
    weighted = from_formula(formula, data, weights=counts)
    repeated = from_formula(formula, data.loc[data.index.repeat(counts)])
    assert_allclose(weighted.X.repeat(counts[counts > 0], axis=0), repeated.X, atol=1e-13)
    assert_allclose(saved(weighted).transform(data[1:3])[0], weighted.X[:2], atol=1e-13)
    with pytest.warns(BELWarning, match="Dropped"):
        design = from_formula("y ~ I(b - b.mean()) + log(a)", data, missing="drop")
    assert design.X[:, 0].mean() == pytest.approx(0, abs=1e-14)


OWN = {
    "pd": pd,
    "share": lambda x: x / x.max(),
    "high": lambda x: x > x.mean() + x.std(),
    "trim": lambda x, sds: x.clip(upper=x.mean() + sds * x.std(ddof=0)),
}


@pytest.mark.parametrize(
    "term",
    [
        "a.rank()",
        "a.cumsum()",
        "share(b)",
        "high(a)",
        "trim(a, 1)",
        "pd.qcut(a, 3)",
        "I(a.groupby(g).transform('mean'))",
        "I(a / len(a))",
    ],
)
def test_terms_that_depend_on_other_rows(data, term):
    design = from_formula(f"y ~ {term}", data, context=OWN)
    with pytest.raises(ValueError, match="depends on the other rows"):
        design.encoder.transform(data[:1])


def test_dependence_that_only_new_rows_show(data):
    encoder = from_formula("y ~ trim(b, 6)", data, context=OWN).encoder
    assert_array_equal(encoder.transform(data)[0][:, 0], data.b)
    data.loc[130, "b"] = 1e6
    with pytest.raises(ValueError, match="depends on the other rows"):
        encoder.transform(data)


@pytest.mark.parametrize("kind", ["float", "Float64", "object", "polars"])
@pytest.mark.parametrize(
    ("term", "fill"),
    [
        ("a.fillna(0)", lambda a: 0),
        ("a.fillna(a.median())", np.nanmedian),
        ("np.nan_to_num(a)", lambda a: 0),
        ("np.where(a.isna(), 2, a)", lambda a: 2),
    ],
)
def test_a_term_may_fill_its_own_gaps(data, kind, term, fill):
    data.loc[[103, 109, 150], "a"] = np.nan
    expected = np.column_stack([data.a.fillna(fill(data.a)), data.a.isna()])
    table = pl.from_pandas(data[["y", "a"]]) if kind == "polars" else data.astype({"a": kind})
    design = from_formula(f"y ~ {term} + a.isna()", table)
    assert_array_equal(design.X, expected)
    assert_array_equal(saved(design).transform(table[3:5])[0], expected[3:5])
    assert_array_equal(saved(design).transform({"a": [None]})[0], expected[3:4])


@pytest.mark.parametrize("kind", ["object", "string", "category"])
def test_gaps_as_a_level(data, kind):
    data["g"] = data.g.mask(data.g == "w").astype(kind)
    data["flag"] = (data.a > 0).astype("boolean").mask(data.b > 1.8)
    design = from_formula("y ~ g.fillna('z') + flag.fillna(False)", data)
    assert_array_equal(design.X[:, 1:].T, [data.g.isna(), data.flag.fillna(False).astype(bool)])
    for row in range(3):
        assert_array_equal(saved(design).transform(data[row : row + 1])[0], design.X[[row]])


@pytest.mark.parametrize(
    "right", ["a + a.fillna(0)", "I(a > 0)", "I(b.fillna(0) * (a > 0))", "I((a > 0).fillna(1))"]
)
def test_other_gaps_still_count(data, right):
    data.loc[103, "a"] = np.nan
    with pytest.raises(ValueError, match="'a' has missing values"):
        from_formula(f"y ~ {right}", data)
