"""Formula text to terms. formulaic does the parsing; names and sizes are guarded here."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pymc_bel._tables.formula.binding import Binder
from pymc_bel._tables.formula.expressions import Expression
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.nodes import dotted, quoted
from pymc_bel._tables.formula.operators import count_products, is_one_term, names, swallowed
from pymc_bel._tables.formula.peers import hint, outline, translate
from pymc_bel._tables.formula.terms import Term
from pymc_bel._tables.input.levels import check_labels
from pymc_bel._tables.input.table import Table

_TOKEN = re.compile(
    r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`|((?:[\w.]|[^\0-\x7f\s])+)"""
)
_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def _formulaic(intercept: bool) -> Any:
    from formulaic.parser import DefaultFormulaParser

    flags = DefaultFormulaParser.FeatureFlags.NONE
    return DefaultFormulaParser(include_intercept=intercept, feature_flags=flags)


class Parser:
    """Reads formulas about one table.

    Awkward column names are swapped for plain aliases first, since neither formulaic's tokeniser
    nor Python's leaves every script and symbol alone.
    """

    def __init__(self, table: Table, context: Mapping[str, Any] | None) -> None:
        self.table, self.context = table, context or {}
        self.aliases: dict[str, str] = {}
        self._alias_of: dict[str, str] = {}
        self._stem = "_column"
        while any(self._stem in name for name in table.columns):
            self._stem += "x"
        self._composed = {unicodedata.normalize("NFC", name): name for name in table.columns}

    def split(self, formula: str) -> tuple[Factor, str]:
        """Return the response, and the text of the right-hand side."""
        if not isinstance(formula, str):
            raise TypeError(
                f"The formula must be text such as 'y ~ x1 + x2', not a {type(formula).__name__}. "
                "For arrays, use fit_linear(X, y)."
            )
        text = self._disguise(formula)
        place = outline(text).find("~")
        left, right = text[:place], text[place + 1 :]
        if place < 0 or not (left.strip() and right.strip()):
            raise ValueError(f"The formula {formula!r} needs two sides, as in 'y ~ x1 + x2'.")
        with self._reading(left):
            single = is_one_term(_formulaic(intercept=False).get_ast(left))
        if not single:
            raise ValueError(
                f"The formula {formula!r} must have one response. Put arithmetic inside I(), "
                "and a name with spaces or symbols between backticks."
            )
        terms, _ = self.terms(left, self.table.columns)
        return terms[0][0], right

    def split_effects(self, text: str) -> tuple[str, list[list[str]]]:
        """Part ``x | firm + state:year`` into ``x`` and the columns of each absorbed factor."""
        shape = outline(text)
        bars = [m.start() for m in re.finditer(r"\|", shape)]
        bars = [i for i in bars if shape.count("(", 0, i) == shape.count(")", 0, i)]
        if len(bars) != 1 or "~" in shape:
            return text, []
        effects = text[bars[0] + 1 :]
        factors = []
        for term in effects.split("+"):
            names = [
                re.sub(r"^C\((.*)\)$", r"\1", x.strip()).strip() for x in re.split("[:^]", term)
            ]
            if not all(_PLAIN.fullmatch(name) for name in names):
                raise self._unreadable(
                    effects,
                    "after '|' come the columns whose effects are absorbed, as in "
                    "'| firm + state:year'. Compute anything else as a column of the table first. "
                    f"For instruments, pass instruments={effects.strip()!r}.",
                )
            factors.append([self.aliases.get(name, name) for name in names])
            for name, written in zip(factors[-1], re.split("[:^]", term), strict=True):
                self._check_column(name)
                if "(" not in written:
                    check_labels(name, self.table[name])
        return text[: bars[0]], factors

    def terms(self, text: str, taken: Collection[str]) -> tuple[list[Term], bool]:
        """Expand one side, leaving `taken` out of ``.``; also say if it has an intercept."""
        text = self._disguise(text)
        free = [self._alias(name) for name in self.table.columns if name not in taken]
        context = {"__formulaic_variables_available__": free}
        if advice := translate(text):
            raise self._unreadable(text, advice)
        with self._reading(text):
            parser = _formulaic(intercept=True)
            tree = parser.get_ast(text)
            for name in names(tree):  # even those that are only taken away
                self._check_column(self.aliases.get(name, name))
            count_products(tree, len(free))
            inner: dict[str, list[str]] = context | {"__formulaic_variables_used_lhs__": []}
            if loss := swallowed(tree, lambda node: node.to_terms(context=inner)):
                raise self._unreadable(text, loss)
            parsed = parser.get_terms(text, context=context)
        factors: dict[str, Factor] = {}
        terms, intercept = [], False
        for term in sorted(parsed.root, key=lambda term: len(term.factors)):
            if [piece.expr for piece in term.factors] == ["1"]:
                intercept = True
                continue
            for piece in term.factors:
                if piece.expr not in factors:
                    factors[piece.expr] = self._factor(piece.expr, piece.eval_method.value)
            terms.append(tuple(factors[piece.expr] for piece in term.factors))
        return terms, intercept

    @contextmanager
    def _reading(self, text: str) -> Iterator[None]:
        from formulaic.errors import FormulaicError

        try:
            yield
        except (FormulaicError, SyntaxError) as error:
            reason = str(error).splitlines()[0].partition(" (tip:")[0]  # we do not scale terms
            raise self._unreadable(
                text,
                f"{reason} Put a name with spaces or symbols between backticks, and arithmetic or "
                "a chain of methods inside I().",
            ) from None
        except RecursionError:
            raise ValueError(
                "The formula is too long. Write '.' for all the other columns, or use fit_linear."
            ) from None

    def _unreadable(self, text: str, reason: str) -> ValueError:
        return ValueError(
            f"Could not read {self._reveal(text).strip()!r} as part of a formula: "
            + self._reveal(reason)
        )

    def _check_column(self, name: str) -> None:
        if name not in self.table.columns:
            if cure := hint(name, called=False):
                raise ValueError(f"The table has no column {name!r}. {cure}")
            if name in self.context:
                raise ValueError(
                    f"The table has no column {name!r}. Your variable of that name is not used, "
                    "as its rows might not match. Add it to the table as a column."
                )
        self.table.require([name])

    def _factor(self, text: str, method: str) -> Factor:
        if method == "lookup":
            name = self.aliases.get(text, text)
            self.table.require([name])
            return Factor(name, [name])
        if method == "literal":
            raise ValueError(f"A term cannot be scaled by {text}. Write I({text} * x).")
        node, declared = ast.parse(text, mode="eval").body, None
        if isinstance(node, ast.Call) and dotted(node.func) == "C" and node.args:
            arguments = {item.arg: item.value for item in node.keywords}
            arguments |= dict(zip(["contrasts", "levels"], node.args[1:], strict=False))
            given = len(node.args) - 1 + len(node.keywords)
            if set(arguments) - {"contrasts", "levels"} or given > len(arguments):
                raise ValueError("C() takes a column, and optionally contrasts and levels.")
            declared = {str(k): self._bind(v)[0].learn(self.table) for k, v in arguments.items()}
            node = node.args[0]
        expression, columns = self._bind(node)
        label = self._reveal(text)
        if not columns:
            raise ValueError(f"The term {label!r} uses no column of the table. Leave it out.")
        plain = quoted(ast.parse(expression.source, mode="eval").body) is not None
        return Factor(label, columns, None if plain else expression, declared=declared)

    def _bind(self, node: ast.expr) -> tuple[Expression, list[str]]:
        binder = Binder(self.table, self.aliases, self.context)
        source = ast.unparse(binder.visit(node))
        return Expression(source, own=binder.own), list(dict.fromkeys(binder.columns))

    def _alias(self, name: str) -> str:
        if _PLAIN.fullmatch(name) and not keyword.iskeyword(name):
            return name
        alias = self._alias_of.setdefault(name, f"{self._stem}{len(self._alias_of)}_")
        self.aliases[alias] = name
        return alias

    def _disguise(self, text: str) -> str:
        def swap(match: re.Match[str]) -> str:
            _, ticked, word = match.groups()
            name = word if ticked is None else ticked
            if name is None or name in self.aliases:
                return match.group()
            if name not in self.table.columns:
                name = self._composed.get(unicodedata.normalize("NFC", name), name)
            is_name = name in self.table.columns and not re.fullmatch(r"[0-9.]+|in", name)
            return self._alias(name) if ticked is not None or is_name else match.group()

        return _TOKEN.sub(swap, text)

    def _reveal(self, text: str) -> str:
        def swap(match: re.Match[str]) -> str:
            name = self.aliases.get(match.group(), match.group())
            return name if name.replace(".", "_").isidentifier() else f"`{name}`"

        return re.sub(rf"{self._stem}\d+_", swap, text)
