"""Columns that add nothing: those that others determine, and instruments that tell nothing."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import qr

from pymc_bel._tables.columns.span import Span
from pymc_bel._tables.faults.fault import Fault
from pymc_bel._tables.input.table import listing


def redundant(
    span: Span, names: Sequence[str], kind: str, last: Sequence[int] = ()
) -> Iterator[Fault]:
    found = list(span.dependent(last))
    if not found:
        return
    j, others = found[0]
    involved = listing((names[k] for k in others), 12)
    if not others:
        flat = [names[k] for k, rest in found if not rest]
        message = f"{kind}s {listing(flat)} are" if len(flat) > 1 else f"{kind} {flat[0]!r} is"
        message += " constant. Leave out such columns"
        message += "; an intercept needs no column of ones." if span.centred else "."
    elif len(others) == 1:
        same = np.array_equal(span.matrix[:, j], span.matrix[:, others[0]])
        message = (
            f"{kind} {names[j]!r} is a duplicate of {involved}"
            f"{'' if same else ' in other units, so the two are collinear'}. Leave one of them out."
        )
    else:
        message = (
            f"{kind} {names[j]!r} is collinear with {involved}: a linear combination of them"
            f"{' and a constant' if span.centred else ''} gives it. Leave one of them out."
        )
    rest = [names[k] for k, _ in found[1:]] if others else []
    message += f" Also redundant: {listing(rest)}." if rest else ""
    yield Fault(message, columns=[k for k, _ in found] if kind == "Column" else None, spare=True)


def irrelevant(predictors: Span, instruments: Span, names: Sequence[str]) -> Iterator[Fault]:
    pairs = zip(instruments.basis(), predictors.basis(), strict=True)
    cross = np.sum([z.T @ x for (_, z), (_, x) in pairs], axis=0)
    explained = np.abs(qr(cross, mode="r")[0].diagonal())[predictors.centred :]
    if lacking := np.flatnonzero(explained < 1e-7).tolist():
        yield Fault(
            f"The instruments do not identify {names[lacking[0]]!r}: they are "
            "uncorrelated with it, given the predictors before it. Add a relevant instrument."
        )
