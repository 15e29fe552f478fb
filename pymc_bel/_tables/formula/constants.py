"""Statistics of columns in an expression, such as ``a.mean()``, which fitting makes constants."""

import ast
from typing import Any

import numpy as np

_VECTORS = ("quantile", "percentile", "nanquantile", "nanpercentile")


def as_constant(value: Any, maker: str | None, rows: int) -> ast.expr | None:
    """Spell a value that sums up the rows; None for any other. `maker` is the function called."""
    if maker in _VECTORS and np.ndim(value) == 1:
        return literal(np.asarray(value))
    if type(value) is int and value == rows:  # a length, as in np.ones(len(a)), follows the rows
        return None
    return literal(value) if isinstance(value, int | float | str | np.number | np.bool_) else None


def literal(value: Any) -> ast.expr | None:
    """Spell a number, a text or a collection of them; None for anything else."""
    text = repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)
    if text in ("inf", "-inf", "nan"):
        return ast.parse(ast.unparse(ast.Constant(float(text))), mode="eval").body
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return None
    return ast.parse(text, mode="eval").body


class Substitution(ast.NodeTransformer):
    """Puts constants in the place of the outermost nodes that have one."""

    def __init__(self, constants: dict[ast.AST, ast.expr]) -> None:
        self.constants = constants

    def visit(self, node: ast.AST) -> ast.AST:
        return self.constants.get(node) or self.generic_visit(node)
