"""``Surv(time, event) ~ x + strata(g)``, and a response in columns, taken apart into roles."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.peers import outline

FORM = (
    'family="cox" needs the response Surv(time, event), or Surv(entry, exit, event) with late '
    "entry; for fit_linear, a table or matrix with those columns in that order."
)
STRATUM = "stratum "  # Begins the role of each column that stratifies the baseline.
_QUOTED = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`""")


def _arguments(text: str) -> list[str]:
    """Split at the commas that are inside no bracket or quotation."""
    found: list[str] = []
    depth, start = 0, 0
    for place, sign in enumerate(_QUOTED.sub(lambda match: "_" * len(match[0]), text) + ","):
        depth += (sign in "([{") - (sign in ")]}")
        if depth < 0:
            raise ValueError(FORM)
        if sign == "," and not depth:
            found, start = [*found, text[start:place].strip()], place + 1
    return found


def _as_term(text: str, columns: Collection[str]) -> str:
    if text in columns:
        return f"`{text}`"
    return text if re.fullmatch(r"[\w.]+|`[^`]*`", text) else f"I({text})"


def split_formula(formula: Any, columns: Collection[str]) -> tuple[Any, dict[str, str]]:
    """Return the formula of the event alone, and a term for each of the other roles."""
    if not (isinstance(formula, str) and "~" in formula):
        return formula, {}
    left, _, right = formula.partition("~") if "~" not in outline(formula) else _sides(formula)
    if not (call := re.fullmatch(r"\s*Surv\((.*)\)\s*", left, re.DOTALL)):
        raise ValueError(FORM)
    given, named = [], {}
    for text in _arguments(call[1]):
        if keyword := re.fullmatch(r"(\w+)\s*=(?!=)\s*(.*)", text, re.DOTALL):
            named[keyword[1]] = keyword[2]
        else:
            given.append(text)
    given += [named.pop(key) for key in ("time", "time2", "event") if key in named]
    if named or len(given) not in (2, 3) or not all(given):
        raise ValueError(FORM)
    *times, event = (_as_term(text, columns) for text in given)
    roles, strata = dict(zip(("exit", "entry"), times[::-1], strict=False)), []

    def taken(match: re.Match[str]) -> str:
        strata.extend(_arguments(match[1]))
        return ""

    call_of_strata = r"(?:^|\+)\s*strata\(((?:[^()]|\([^()]*\))*)\)\s*(?=$|[+-])"
    right = re.sub(call_of_strata, taken, right).strip().removeprefix("+") or "1"
    roles |= {f"{STRATUM}{k}": _as_term(text, columns) for k, text in enumerate(strata)}
    return f"{event} ~ {right}", roles


def _sides(formula: str) -> tuple[str, str, str]:
    place = outline(formula).index("~")
    return formula[:place], "~", formula[place + 1 :]


def split_keywords(given: Mapping[str, Any], formula: str | None) -> dict[str, Any]:
    """Give each column of the response its role. ``strata=`` is a survey's only with weights."""
    given = dict(given)
    if given.get("strata") is not None and given.get("sampling_weights") is None:
        strata = given.pop("strata")
        names = isinstance(strata, list) and len(strata) < 9 and {*map(type, strata)} == {str}
        given |= {f"{STRATUM}given {k}": x for k, x in enumerate(strata if names else [strata])}
    if formula is not None:
        return given
    y = given["y"]
    if isinstance(y, np.ndarray) and y.dtype.names:  # As scikit-survival has it: the event first.
        y = pd.DataFrame(y)[sorted(y.dtype.names, key=lambda name: y.dtype[name].kind == "b")]
    elif hasattr(y, "columns") and not isinstance(y, pd.DataFrame):
        y = {name: np.asarray(y[name]) for name in y.columns}
    if isinstance(y, Mapping | pd.DataFrame):
        columns = [y[name] for name in y]
    elif isinstance(y, list | tuple) and len(y) in (2, 3):
        columns = list(y)
    else:
        columns = list(np.transpose(y)) if np.ndim(y) == 2 else []
    if len(columns) not in (2, 3):
        raise ValueError(FORM)
    return given | dict(zip(("y", "exit", "entry"), columns[::-1], strict=False))
