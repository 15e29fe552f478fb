"""Size limits, which are checked before anything of that size is allocated."""

MAX_CONSTRAINTS = 2_000
"""Columns of a model matrix. Each evaluation of the likelihood factorises a square of this side."""

MAX_COLUMNS = 20_000
"""Columns of wide data, which need no such square. Their default draws take 640 MB."""

MAX_CELLS = 250_000_000
"""Rows times columns of a model matrix: 2 GB of float64."""

FEW_LEVELS = 10
"""Distinct numbers, up to which a column that does not say may be classes and not a quantity."""

MAX_PRODUCTS = 250_000
"""Products of terms that expanding a formula may form, before repeats are merged."""

MAX_DRAWN = 1_000_000_000
"""Chains times draws times coefficients: 8 GB of float64, of which a sampler holds a few copies."""


def check_model(rows: int, columns: int, what: str) -> None:
    """Refuse a matrix to be fitted. Only one with few rows may exceed `MAX_CONSTRAINTS` columns."""
    check_size(0 if rows > MAX_CONSTRAINTS else rows, columns, what)
    check_size(rows, columns, what)


def check_size(rows: int, columns: int, what: str) -> None:
    """Refuse a matrix beyond the limits; `what` names its source. Zero rows means any number."""
    if columns > (MAX_COLUMNS if rows else MAX_CONSTRAINTS):
        raise ValueError(
            f"{what} would give {columns:,} columns, and the limit is {MAX_CONSTRAINTS:,}, or "
            f"{MAX_COLUMNS:,} for a regression on at most {MAX_CONSTRAINTS:,} rows. "
            "Use fewer predictors, levels or interactions."
        )
    if rows * max(columns, 1) > MAX_CELLS:
        raise ValueError(
            f"{what} would give a matrix of {rows:,} rows by {columns:,} columns, and the limit "
            f"is {MAX_CELLS:,} cells. Use fewer rows or columns at a time."
        )


def check_draws(chains: int, draws: int, parameters: int, name: str = "draws") -> None:
    """Refuse more draws than could be held. Each has its parameters and the sampler's record."""
    if draws > (most := MAX_DRAWN // (int(chains) * (parameters + 1))):
        raise ValueError(
            f"{name}={draws:,} is too many to hold: with {chains:,} chain(s) of {parameters:,} "
            f"parameter(s), the limit is {most:,}. A few thousand are nearly always enough."
        )
