"""The spike-and-slab posterior that the sketch of a fit on Dask gives."""

import numpy as np

from pymc_bel._mcmc.subsets.samplers import Approximate
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._tables.partitioned.rowless import Sketch


def from_sketch(sketch: Sketch, structure: Structure, size: float, power: float) -> Approximate:
    """Do what `Exact.build` does for its guide, for ``size`` observations."""
    rows = np.vstack([sketch.plain, -sketch.plain]) * np.sqrt(len(sketch.plain))
    basis = structure.basis(rows, np.ones(len(rows)))
    T = basis.toarray()
    estimate = np.linalg.solve(T, sketch.normal.mean), power * T.T @ sketch.normal.precision @ T
    return Approximate.build(basis, structure, estimate, power * size)
