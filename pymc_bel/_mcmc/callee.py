"""A kernel that Python evaluates, as a compiled chain calls it."""

from dataclasses import dataclass

import numpy as np

from pymc_bel._mcmc.density import ROWS
from pymc_bel._moments.summed import Summed
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Callee:
    kernel: Summed

    @np.errstate(all="ignore")
    def __call__(self, task: int, theta: Array, shares: Array, vector: Array, out: Array) -> None:
        if task == ROWS:
            out[:] = self.kernel.rows(theta.copy()).columns.ravel()
        else:
            out += self.kernel.pull(theta.copy(), shares, vector)
