"""A design with the outside information that a fit's keywords give."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from pymc_bel._outside.figures import known_figures
from pymc_bel._outside.influence import weights_of
from pymc_bel._outside.known import Known
from pymc_bel._outside.proxies import Proxies
from pymc_bel._outside.smaller import Figures, naming
from pymc_bel._tables import Design
from pymc_bel._tables.outside import Outside
from pymc_bel._tables.row_filter import Source


def _as_list(known: Any) -> list[Known]:
    listed = list(known) if isinstance(known, list | tuple) else [] if known is None else [known]
    if not all(isinstance(each, Known) for each in listed):
        raise TypeError("known= takes a list of bel.Known, as in [bel.Known('y ~ 1', 4.2)].")
    return listed


def _names(found: list[Figures], known: list[Known]) -> tuple[str, ...]:
    """A name that several sources have is followed by the source's place in the list."""
    counts = Counter(name for figures in found for name in figures.names)
    return tuple(
        name if counts[name] == 1 else f"{name} (source {place + 1})"
        for place in range(len(known))
        for name in found[place].names
    )


def _stacked(found: list[Figures], known: list[Known], design: Design) -> Outside:
    sizes, weights = [x.gaps.size for x in found], weights_of(design.units, design.n_rows)
    outside = Outside(
        names=_names(found, known),
        models=np.repeat(np.arange(len(found)), sizes),
        suspect=np.repeat([x.suspect for x in found], sizes),
        gaps=np.concatenate([x.gaps for x in found]),
        covariance=linalg.block_diag(*(x.covariance for x in found)),
        loads=np.hstack([x.loads for x in found]),
        errors=np.column_stack([x.influence.errors for x in found]),
        doubts=np.column_stack([x.influence.doubts for x in found]),
        shared=np.hstack([np.broadcast_to(x.shared, x.loads.shape) for x in found]),
        weight=float(weights.sum()),
        balance=np.zeros(sum(sizes)),
        unmeasured=sum(x.unmeasured for x in found),
    )
    return replace(outside, balance=weights @ outside.scores)


def with_outside(
    build: Callable[..., Design],
    formula: str | None,
    data: Any,
    given: Mapping[str, Any],
    keywords: Mapping[str, Any],
    context: Mapping[str, Any] | None,
) -> Design:
    """Return ``build(data, **given)``, with what ``known`` and ``proxies`` say."""
    known, proxies = _as_list(keywords["known"]), None
    if keywords["proxies"] is not None and keywords["proxies"] != {}:
        if not isinstance(keywords.get("y", ""), str):
            raise ValueError("With proxies=, put the response in the table and give its name as y.")
        proxies, given = Proxies.split(keywords["proxies"], data, given)
        data = proxies.table(formula)

    def finish(design: Design, sources: Mapping[str, Source]) -> Design:
        found = []
        for each in known:
            with naming(f"Known({each.formula!r})"):
                found.append(known_figures(each, design, sources, keywords, context))
        if proxies is not None:
            with naming(f"the model with proxies={proxies.stand_ins}"):
                figures = proxies.figures(design, sources, keywords)
            found += [] if figures is None else [figures]
        return replace(design, outside=_stacked(found, known, design)) if found else design

    return build(data, **given, finish=finish)
