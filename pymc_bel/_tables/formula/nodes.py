"""Reading the nodes of an expression's syntax tree."""

import ast
from typing import TypeGuard


def dotted(node: ast.AST) -> str | None:
    """Return the text of a name such as ``np.log``; None for any other node."""
    if isinstance(node, ast.Attribute) and (base := dotted(node.value)):
        return f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def quoted(node: ast.AST, marker: str = "Q") -> str | None:
    """Return the name in ``marker('name')``; None for any other node."""
    match node:
        case ast.Call(func=ast.Name() as call, args=[ast.Constant(str(name))]) if call.id == marker:
            return name
    return None


def is_method(node: ast.AST) -> TypeGuard[ast.Attribute]:
    """Tell ``Q('a').abs`` from ``np.abs``."""
    return isinstance(node, ast.Attribute) and dotted(node) is None


def called(node: ast.AST) -> str | None:
    """Return the last part of the name of the function or method that a node calls."""
    if not isinstance(node, ast.Call):
        return None
    if is_method(node.func):
        return node.func.attr
    return (quoted(node.func, "own") or dotted(node.func) or "").rpartition(".")[2]
