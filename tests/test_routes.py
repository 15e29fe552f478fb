"""Each route's posterior against the one that was pinned."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.routes import FITS, ROUTES, draws_of

PINS = json.loads((Path(__file__).parent / "data" / "routes.json").read_text())
DRAWS = 1500


@pytest.mark.filterwarnings("ignore:The data reject")  # By chance, with these instruments.
@pytest.mark.parametrize(
    "route", [x if x in FITS else pytest.param(x, marks=pytest.mark.slow) for x in ROUTES]
)
def test_the_posterior_is_the_pinned_one(route):
    draws, mean, sd = draws_of(route, DRAWS), PINS[route]["mean"], PINS[route]["sd"]
    error = 4 / np.sqrt(DRAWS)  # Four Monte Carlo errors, if half of all draws are effective.
    np.testing.assert_allclose((draws.mean(axis=(0, 1)) - mean) / sd, 0, atol=error)
    np.testing.assert_allclose(draws.std(axis=(0, 1)) / sd, 1, atol=error)
