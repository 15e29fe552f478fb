"""The warnings of `check_problem` that can apply on Dask, from passes over the partitions."""

import numpy as np

from pymc_bel._fitting.checks.influence import check_clusters, informing_clusters_in
from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.build import Partitioned
from pymc_bel._utils.frequencies import look_like_a_surveys, warn_of_survey
from pymc_bel._utils.parts import Parts, add


def _survey_rows(design: Design) -> tuple[int]:
    assert design.weights is not None and design.y is not None
    like = look_like_a_surveys(design.weights, np.column_stack([design.y, design.X]))
    return (like * len(design.X),)


def check_rows(data: Partitioned, scaled: Parts, options: Options) -> None:
    design, (rows, weight, _) = data.design, data.design.extent
    if design.groups is not None:
        check_clusters(design, informing_clusters_in(scaled), options.blended)
    elif design.weights is not None and 2 * data.designs.reduce(add, _survey_rows)[0] > rows:
        warn_of_survey(rows, weight)
