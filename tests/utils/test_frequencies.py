import itertools
import warnings

import numpy as np
import pytest

import pymc_bel as bel
from pymc_bel._utils.frequencies import check_frequencies

RNG = np.random.default_rng(0)
CELLS = np.array(list(itertools.product(range(18, 80), range(2), range(2))), dtype=float)
PEOPLE = RNG.normal(size=(300, 2))


@pytest.mark.parametrize(
    "rows",
    [PEOPLE, PEOPLE[:30], PEOPLE.round(2), PEOPLE > 0, RNG.poisson(3, size=(500, 2))],
    ids=["measured", "few", "rounded", "binary", "counts"],
)
@pytest.mark.parametrize("limits", [(500, 5000), (15, 45), (100, 101)])
def test_individuals_with_large_weights_are_reported(rows, limits):
    with pytest.warns(bel.BELWarning, match="survey.*groups="):
        check_frequencies(RNG.integers(*limits, len(rows)), rows)


@pytest.mark.parametrize(
    ("rows", "limits"),
    [
        (PEOPLE, (0, 10)),
        (CELLS, (500, 5000)),
        (np.log1p(CELLS), (500, 5000)),
        (CELLS[RNG.random(len(CELLS)) < 0.8], (20, 500)),
        (CELLS[:, 1:], (500, 5000)),
        (np.arange(150.0, 200.0, 0.5), (20, 5000)),
    ],
    ids=["small", "table", "transformed", "empty cells", "column left out", "histogram"],
)
def test_frequency_tables_pass(rows, limits):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        check_frequencies(RNG.integers(*limits, len(rows)), rows)
    assert not seen
