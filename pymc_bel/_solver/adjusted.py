"""Adjusted empirical likelihood: plain EL, with one more row that puts zero inside the hull."""

from typing import Any

import numpy as np


def adjustment(size: Any, xp: Any = np) -> Any:
    """Return the multiple of the rows' sum that adjusted EL appends as one more row.

    It is -max(1, log(n) / 2) / n (Chen, Variyath and Abraham 2008). ``xp`` is NumPy or PyTensor.
    """
    return -xp.maximum(1.0, xp.log(size) / 2) / size
