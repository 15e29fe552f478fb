"""The scales on which two average responses are compared."""

import ast
import math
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
    unit: float = 1.0  # What a difference of one is, as the natural logarithm of a ratio.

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


# The natural logarithm of each logarithm's base.
_LOGARITHMS = {"log": 1.0, "log2": math.log(2), "log10": math.log(10)}
# After these a response has no natural zero, so a ratio of its averages depends on its units.
_WITHOUT_ZERO = (*_LOGARITHMS, "log1p", "center", "scale", "standardize")


def _outermost(response: str) -> tuple[str, float]:
    """Return the function that makes a response, and the constant factor on it."""

    def read(node: ast.expr) -> tuple[str, float]:
        match node:
            case ast.Call(func=ast.Name("I"), args=[inner]):
                return read(inner)
            case ast.Call(func=function):
                return ast.unparse(function).rpartition(".")[2], 1.0
            case ast.UnaryOp(ast.USub(), inner):
                factor = -1.0
            case ast.BinOp(inner, ast.Div(), ast.Constant(int() | float() as number)) if number:
                factor = 1 / number
            case ast.BinOp(ast.Constant(int() | float() as factor), ast.Mult(), inner) | ast.BinOp(
                inner, ast.Mult(), ast.Constant(int() | float() as factor)
            ):
                pass
            case _:
                return "", 1.0
        name, own = read(inner)
        return name, factor * own

    try:
        return read(ast.parse(response.replace("`", "'"), mode="eval").body)
    except (SyntaxError, ValueError):
        return "", 1.0


def logarithm_unit(family: Family, response: str) -> float | None:
    """Return one unit of a linear fit's response as a natural logarithm, if it is a logarithm."""
    function, factor = _outermost(response)
    linear = family.inverse_link is identity
    return _LOGARITHMS[function] / factor if linear and function in _LOGARITHMS else None


def scale_named(name: str, family: Family, response: str) -> Scale:
    if not isinstance(name, str) or name not in SCALES:
        raise ValueError(f"scale must be one of {list(SCALES)}, not {name!r}.")
    scale = SCALES[name]
    if scale.linked_as and family.bounded and family.support[1] > scale.linked_as.support[1]:
        raise ValueError(
            f'{scale.title} compare probabilities, and a {family.title} fit has none. Use "ratio".'
        )
    if name == "ratio" and (unit := logarithm_unit(family, response)):
        title = "Ratios on the original scale, as antilogarithms of differences"
        return Scale(title, of_logs=True, unit=unit)
    if scale.is_ratio and _outermost(response)[0] in _WITHOUT_ZERO:
        raise ValueError(
            f"{scale.title} of {response} would depend on its units. Use "
            'scale="difference"; or "ratio" after a linear fit of its logarithm.'
        )
    return scale
