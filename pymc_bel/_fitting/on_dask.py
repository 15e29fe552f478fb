"""What a fit on Dask keeps of its likelihood, in place of the rows."""

from dataclasses import replace

import numpy as np

from pymc_bel._fitting.dataset import Dataset
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.overidentification import Misfit
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import Rowless, Sketch
from pymc_bel._utils.arrays import Array


def measure_rows(likelihood: Likelihood) -> tuple[Array, Array, Array | None, Misfit | None]:
    """Return what a sketch needs of the rows, all of which the likelihood remembers.

    Workers give up the rows for the likelihood's own form of them, so this is best asked first.
    """
    _, constraints, size = likelihood.moments.shape
    test = likelihood.overidentification if constraints > size else None
    if (moments := likelihood.regression) is None:
        return np.eye(size), np.eye(size), None, test
    if moments.instruments is None:
        return likelihood.design_root, likelihood.fitted_root, None, test
    return likelihood.design_root, likelihood.design_root, likelihood.strengths, test


def sketched(data: Dataset, likelihood: Likelihood) -> Design:
    """Return the design, with a sketch if it has no rows."""
    if not isinstance(data.design, Rowless):
        return data.design
    normal, (plain, fitted, strengths, test) = likelihood.plain_normal, measure_rows(likelihood)
    normal = normal if test is None else replace(normal, misfit=test.statistic)
    return replace(data.design, sketch=Sketch(normal, plain, fitted, strengths))
