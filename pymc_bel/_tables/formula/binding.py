"""What each name in an expression means: a column, a constant or a function."""

import ast
import builtins
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.constants import literal
from pymc_bel._tables.formula.expressions import functions
from pymc_bel._tables.formula.nodes import dotted, quoted
from pymc_bel._tables.formula.peers import hint
from pymc_bel._tables.input.table import Table

_ABSENT = object()


class Binder(ast.NodeTransformer):
    """Rewrites an expression so that it no longer depends on the caller's namespace."""

    def __init__(
        self, table: Table, aliases: Mapping[str, str], context: Mapping[str, Any]
    ) -> None:
        self.table, self.aliases, self.context = table, aliases, context
        self.columns: list[str] = []
        self.own: dict[str, Any] = {}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := quoted(node)) is not None:
            return self._column(name)
        node.func = self._name(node.func, called=True)
        node.args = [self.visit(arg) for arg in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._name(node)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return self._name(node)

    def _name(self, node: ast.expr, called: bool = False) -> ast.expr:
        name = dotted(node)
        if name is None:
            self.generic_visit(node)
            return node
        if not called and (name in self.table.columns or name in self.aliases):
            return self._column(self.aliases.get(name, name))
        name = self.aliases.get(name, name)
        found = self._find(name, called)
        if found is not _ABSENT:
            return self._value(name, found)
        if isinstance(node, ast.Attribute):
            node.value = self._name(node.value)
            return node
        if called:
            cure = hint(name, called) or "Define or import it, or mend the name."
            raise ValueError(f"The formula calls {name!r}, but there is no such function. {cure}")
        if spelling := hint(name, called):
            raise ValueError(f"The table has no column {name!r}. {spelling}")
        return self._column(name)

    def _column(self, name: str) -> ast.expr:
        self.table.require([name])
        self.columns.append(name)
        return _marked("Q", name)

    def _value(self, name: str, found: Any) -> ast.expr:
        if self._is_data(found):
            raise ValueError(
                f"The formula uses {name!r}, which is a variable of yours and not a column of the "
                "table, so its rows might not match. Add it to the table as a column."
            )
        if same := [key for key, known in functions().items() if known is found]:
            return ast.Name(same[0])
        if (constant := literal(found)) is not None:
            return constant
        self.own[name] = found
        return _marked("own", name)

    def _is_data(self, found: Any) -> bool:
        if isinstance(found, pd.Series | pd.DataFrame):
            return True
        if isinstance(found, Mapping):
            return any(map(self._is_data, found.values()))
        if isinstance(found, list | tuple | range):
            return len(found) == len(self.table)
        shape = getattr(found, "shape", None)
        return isinstance(shape, tuple) and len(self.table) in shape

    def _find(self, name: str, called: bool) -> Any:
        from formulaic.transforms import TRANSFORMS

        root, *path = name.split(".")
        if path and self.aliases.get(root, root) in self.table.columns and root != "np":
            return _ABSENT
        contrasts = ("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")
        provided = {key: TRANSFORMS[key] for key in contrasts} | {"np": np, "numpy": np}
        for names in (self.context, functions(), provided, vars(builtins)):
            found = names.get(root, _ABSENT)
            for attribute in path:
                found = getattr(found, attribute, _ABSENT)
            if found is not _ABSENT and (callable(found) or not called):
                return found
        return _ABSENT


def _marked(marker: str, name: str) -> ast.expr:
    return ast.Call(ast.Name(marker), [ast.Constant(name)], [])
