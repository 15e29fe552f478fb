"""The scales on which two average responses are compared."""

import ast
from dataclasses import dataclass

import numpy as np

from pymc_bel._moments.families import logistic, poisson
from pymc_bel._moments.families.record import Family, identity
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True)
class Scale:
    """A ratio is the exponential of a difference between links."""

    title: str
    linked_as: Family | None = None  # A family with that link; None for a plain difference.
    of_logs: bool = False  # Whether the response is a logarithm already.

    @property
    def is_ratio(self) -> bool:
        return self.of_logs or self.linked_as is not None

    def is_link_of(self, family: Family) -> bool:
        """Tell whether a family's coefficients are logarithms of such ratios."""
        if self.linked_as is None:
            return family.inverse_link is identity
        eta = np.array([-1.0, 0.5, 2.0])
        return np.allclose(family.inverse_link(eta), self.linked_as.inverse_link(eta))

    def link(self, means: Array) -> Array:
        if self.linked_as is None:
            return means
        low, high = self.linked_as.support
        if ((means < low) | (means > high)).any():
            wanted = f"above {low:g}" if np.isinf(high) else f"between {low:g} and {high:g}"
            raise ValueError(
                f"{self.title} need an average response {wanted}, but its draws run from "
                f'{means.min():.3g} to {means.max():.3g}. Use scale="difference".'
            )
        return self.linked_as.link(means)


SCALES = {
    "difference": Scale("Differences"),
    "ratio": Scale("Ratios", poisson.FAMILY),
    "odds_ratio": Scale("Odds ratios", logistic.FAMILY),
    "mean": Scale("Means"),
}


# After these a response has no natural zero, so a ratio of its averages depends on its units.
_WITHOUT_ZERO = ("log2", "log10", "log1p", "center", "scale", "standardize")


def _outermost_function(response: str) -> str:
    try:
        node = ast.parse(response.replace("`", "'"), mode="eval").body
    except (SyntaxError, ValueError):
        return ""
    return ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""


def scale_named(name: str, family: Family, response: str) -> Scale:
    if not isinstance(name, str) or name not in SCALES:
        raise ValueError(f"scale must be one of {list(SCALES)}, not {name!r}.")
    scale = SCALES[name]
    if scale.linked_as and family.bounded and family.support[1] > scale.linked_as.support[1]:
        raise ValueError(
            f'{scale.title} compare probabilities, and a {family.title} fit has none. Use "ratio".'
        )
    function = _outermost_function(response) if scale.is_ratio else ""
    if function == "log" and name == "ratio" and family.inverse_link is identity:
        return Scale("Ratios on the original scale, as exponentials of differences", of_logs=True)
    if function in ("log", *_WITHOUT_ZERO):
        raise ValueError(
            f"{scale.title} of {response} would depend on its units. Use "
            'scale="difference"; or "ratio" after a linear fit of its natural logarithm.'
        )
    return scale
