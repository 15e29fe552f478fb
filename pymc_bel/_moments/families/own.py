"""Moments of the user's own. They have no residual; see `_moments.function`."""

from typing import Any

from pymc_bel._moments.families.record import Family


def _unknown(*arguments: Any) -> Any:
    raise TypeError("Moments of your own have no response.")


FAMILY = Family(
    name="own",
    code=-1,
    title="moments of your own",
    residual=None,
    expression=_unknown,
    loss=_unknown,
    regression=False,
)
