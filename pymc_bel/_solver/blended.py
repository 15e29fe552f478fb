"""Blended empirical likelihood: each row is empirical as far as others back it, else normal.

With an empirical share a_i of each row, and a fixed matrix Q, the log ratio is

    - max over m of  sum(log(1 + a_i m'g_i) / a_i) - m'Q m / 2.

That is plain EL of other rows, so it needs no solver of its own. The sum belongs to rows a_i g_i
that are counted 1 / a_i times. The quadratic belongs to pairs of made-up rows, plus and minus
`TINY` times each row of a root of Q. They also put zero inside the hull, whatever the data.
"""

import numpy as np

from pymc_bel._utils.arrays import Array

TINY = 2.0**-8  # The pairs miss the quadratic by a share TINY^2 m'Q m / 2 at most.
NORMAL_COUNT = 0.5 / TINY**2  # Of each made-up row.
EXPONENT = 12  # A row with a twentieth of the leverage is about half empirical.
LEAST_SHARE = 1e-4  # Below it a row is as good as normal, and the solver would lose digits.


def empirical_share(leverages: Array) -> Array:
    """Return a_i, from each row's share in the scatter of the moments."""
    return np.maximum((1 - np.minimum(leverages, 1.0)) ** EXPONENT, LEAST_SHARE)


def normal_rows(root: Array) -> tuple[Array, Array]:
    """Return the made-up rows for ``Q = root'root``, and their counts."""
    return TINY * np.vstack([root, -root]), np.full(2 * len(root), NORMAL_COUNT)
