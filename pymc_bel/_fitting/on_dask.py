"""What a fit on Dask keeps of its likelihood, in place of the rows."""

from dataclasses import replace

import numpy as np

from pymc_bel._fitting.dataset import Dataset
from pymc_bel._likelihood.blend.of_regressions import OfRegressions
from pymc_bel._likelihood.blend.residual_variance import design_root
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.instruments import first_stage
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import Rowless, Sketch
from pymc_bel._utils.linear_algebra import stacked


def sketched(data: Dataset, likelihood: Likelihood) -> Design:
    """Return the design, with a sketch if it has no rows."""
    if not isinstance(data.design, Rowless):
        return data.design
    normal, strengths = likelihood.plain_normal, None
    if normal.constraints > normal.mean.size and (test := likelihood.overidentification):
        normal = replace(normal, misfit=test.statistic)
    plain = fitted = np.eye(normal.mean.size)
    if (moments := likelihood.regression) is not None:
        plain = fitted = likelihood.design_root
        if moments.instruments is not None:
            strengths = first_stage(likelihood.data, likelihood.instrumented)
        else:
            assert isinstance(likelihood.expansions, OfRegressions)
            fitted = likelihood.expansions.parts.reduce(stacked, design_root)
    return replace(data.design, sketch=Sketch(normal, plain, fitted, strengths))
