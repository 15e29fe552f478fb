"""Warnings of coefficients that rest on very few rows or clusters."""

import numpy as np

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.instruments import joint_root
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.protocol import Moments
from pymc_bel._solver.rows import project
from pymc_bel._tables.design import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import coefficients, over, stacked, sum_by, triangle
from pymc_bel._utils.parts import add

HIGH_LEVERAGE = 0.85
RARE = 5
# Clusters behind a coefficient, below which its interval is in doubt: under blended and plain EL.
FEW_CLUSTERS = {True: 4.5, False: 10.0}
FEW_COUNTS = 10  # Degrees of freedom, below which rows of trials say little of their dispersion.


def check_leverage(design: Design, likelihood: Likelihood) -> None:
    """Warn of a row that alone makes up nearly all the moments' scatter in some direction."""
    (rows,) = likelihood.rows(likelihood.normal.mean)
    W, shares = whitener(rows), np.zeros(rows.counts.size)
    along = np.empty_like(shares)
    for direction in np.ascontiguousarray(W):
        project(rows, direction, along)
        shares += along**2
    shares = shares[: likelihood.extent.units]  # Of overlapping blocks, those that have labels.
    if (worst := shares.max()) > HIGH_LEVERAGE:
        kind, labels = (
            ("Row", design.rows) if design.groups is None else ("Group", design.group_labels)
        )
        warn(
            f"{kind} {np.asarray(labels, object)[shares.argmax()]!r} dominates the moments "
            f"(leverage {worst:.2f}). Empirical likelihood cannot set an outlier aside, and may "
            "show effects that rest on it alone. Check it, or use "
            'likelihood="blended", which does not rely on one residual.'
        )


def check_rare_values(design: Design, counts: np.ndarray) -> None:
    rare = []
    for name, column in zip(design.names, design.X.T, strict=True):
        usual = counts @ (column == np.median(column[: 2 * RARE + 1]))
        if 0 < counts.sum() - usual < RARE < usual:
            rare.append(name)
    if rare:
        warn(
            f"[{listing(rare)}] differ from their usual value in fewer than {RARE} rows. Empirical "
            "likelihood knows only those rows' errors, so these intervals are far too short. Use "
            'likelihood="blended", or merge rare levels.'
        )


def informing_clusters(likelihood: Likelihood) -> Array:
    """Return, for each coefficient, how many equal clusters would inform it as these do.

    This is Carter, Schnepel and Steigerwald's (2017) count, for errors of which half is shared.
    """
    moments, (_, constraints, size) = likelihood.regression, likelihood.moments.shape
    if moments is None:  # All that is known is the clusters' sizes.
        return np.full(size, _equal_clusters(likelihood.parts.reduce(add, _size_sums)))
    parts = likelihood.data
    if moments.instruments is not None:
        parts = parts.map(_fitted, coefficients(parts.reduce(stacked, joint_root), constraints))
    return _equal_clusters(parts.reduce(add, _regression_sums, parts.reduce(stacked, _root)))


def _size_sums(moments: Moments) -> tuple[float, float]:
    sizes = moments.units.summing(moments.shape.rows)[0].sum(axis=1)
    return np.sum(sizes**2 + sizes), np.sum((sizes**2 + sizes) ** 2)


def _fitted(data: Data, first_stage: Array) -> Data:
    return data._replace(regressors=first_stage.T @ data.instruments)


def _root(data: Data) -> Array:
    return triangle(data.regressors.T, data.counts)


def _regression_sums(data: Data, R: Array) -> tuple[Array, Array]:
    # With columns of length one, the fourth powers of the pulls neither overflow nor vanish.
    inverse = over(np.eye(len(R)), R).T
    inverse /= np.hypot.reduce(np.abs(inverse), axis=0)
    return _share_sums(data, over(data.regressors.T, R) @ inverse)


def _share_sums(data: Data, pulls: Array) -> tuple[Array, Array]:
    counts = data.counts[:, None]
    shares = sum_by(data.groups, counts * pulls) ** 2 + sum_by(data.groups, counts * pulls**2)
    return shares.sum(axis=0), np.square(shares).sum(axis=0)


def _equal_clusters(sums: tuple) -> Array:
    return sums[0] ** 2 / sums[1]


def check_clusters(
    design: Design, informing: Array, blended: bool, calibrated: bool = False
) -> None:
    # A survey's variance makes no allowance for few clusters, unless it is calibrated.
    cautious = blended and (design.strata is None or calibrated)
    found = informing[int(design.intercept) :]
    few = np.flatnonzero(found < FEW_CLUSTERS[cautious])
    few = few[~_own_effects(design, few)]
    if not few.size:
        return
    if cautious:
        verdict = (
            "assume that these clusters vary as the others do, and may be too short if they vary "
            "more. Only more clusters of that kind can settle it"
        )
    elif blended:
        verdict = "are the usual design-based ones, which are then too short. Pass calibrate=True"
    else:
        verdict = 'are too short. Use likelihood="blended"'
    by_term: dict[str, list[int]] = {}
    for j in few:
        by_term.setdefault(design.terms[j], []).append(j)
    items = []
    for term, columns in sorted(by_term.items(), key=lambda item: len(item[1])):
        if len(columns) > 3:
            items.append(f"{len(columns):,} columns of {term!r}")
        else:
            items += [f"{design.names[j]!r} ({found[j]:.1f})" for j in columns]
    warn(
        f"In effect few of the {design.n_units} clusters inform {', '.join(items[:6])}"
        f"{f' and {len(items) - 6} more' if len(items) > 6 else ''}. Those intervals {verdict}."
    )


def _own_effects(design: Design, columns: np.ndarray) -> np.ndarray:
    """Flag columns that give most clusters an effect or a slope each. Nobody reads those."""
    flags = np.zeros(columns.size, bool)
    if design.groups is None or not len(design.X):
        return flags
    sizes = np.bincount(design.groups)
    kinds: dict[str | None, list[tuple[int, int]]] = {}
    for place, j in enumerate(columns):
        rows = np.flatnonzero(design.X[:, j])
        if rows.size and not np.ptp(owners := design.groups[rows]):
            # A table of indicators has no terms to tell that they belong together.
            whole = rows.size == sizes[owners[0]] and not np.ptp(design.X[rows, j])
            kinds.setdefault(None if whole else design.terms[j], []).append((place, owners[0]))
    for places, owners in (np.transpose(pairs) for pairs in kinds.values()):
        flags[places] = 2 * np.unique(owners).size > sizes.size
    return flags


def check_trials(design: Design, family: Family, draws: Array) -> None:
    """Explain intervals far wider than the binomial's, from a table of a few counts."""
    freedom = design.n_rows - design.n_constraints
    if design.weighting != "trials" or design.n_units < design.n_rows or freedom >= FEW_COUNTS:
        return
    if design.weights is None or not len(design.X):  # A fit on Dask keeps no rows.
        return
    X = np.column_stack([np.ones((len(design.X), int(design.intercept))), design.X])
    chances = family.inverse_link(
        X @ draws.mean(axis=0) + (0.0 if design.offset is None else design.offset)
    )
    information = X.T * (design.weights * chances * (1 - chances)) @ X
    ratios = draws.std(axis=0) / np.sqrt(np.diag(np.linalg.pinv(information)) + 1e-300)
    if (ratio := np.median(ratios)) > 2:
        warn(
            f"These intervals are about {ratio:.0f} times as wide as a binomial model's. With "
            f"trials=, each of the {design.n_rows} rows is one observation, and {max(freedom, 0)} "
            "degrees of freedom are left to learn how much rows vary. If the trials are "
            "independent, as visitors or patients are, give each row's successes and failures a "
            "row of their own, with a response of 1 or 0, and pass their counts as weights=."
        )
