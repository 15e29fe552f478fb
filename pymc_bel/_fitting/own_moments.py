"""From a user's function to `Moments`: a regression if it is one, and else solved and checked."""

from dataclasses import replace

from pymc_bel._likelihood.search.solving import solved
from pymc_bel._moments.function import Function
from pymc_bel._moments.recognition import as_regressions
from pymc_bel._tables import Design
from pymc_bel._utils.parts import Parts, Whole, first


def _strictly(moments: Function) -> Function:
    part = moments.source
    return replace(
        moments, evaluate=moments.restating(replace(part, call=replace(part.call, errors=None)))
    )


def stated_moments(parts: Parts, design: Design, errors: list[Exception]) -> Parts:
    """Take parts that are a `Function`, whose exceptions join ``errors`` while it is searched."""
    if (regressions := as_regressions(parts)) is not None:
        return regressions
    if design.n_units <= design.n_constraints:
        raise ValueError(
            f"There are {design.n_constraints} moments but only {design.n_units} independent rows "
            "or groups, too few to measure their scatter. Use fewer moments, or finer groups."
        )
    errors.clear()
    try:
        return solved(parts, parts.reduce(first, Function.emptied), design.names).map(_strictly)
    except ValueError:
        if errors:  # That is the likelier cause.
            raise errors[0] from errors[0].__cause__
        raise


def moments_in_memory(design: Design) -> Parts:
    assert design.own is not None
    errors: list[Exception] = []
    return stated_moments(Whole(design.own.function(design.units, errors)), design, errors)
