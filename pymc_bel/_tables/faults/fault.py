"""A reason to refuse a design."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Fault:
    """A reason to refuse, and the rows or columns (if any) whose removal would clear it."""

    message: str
    rows: np.ndarray | None = None
    columns: list[int] | None = None
    spare: bool = False  # Whether it is only that some columns or instruments add nothing.
