"""Whether the design of an outcome can be fitted."""

from dataclasses import replace

from pymc_bel._moments.outcomes.table import OUTCOMES
from pymc_bel._tables.admission import Leniency, admit, check
from pymc_bel._tables.design import Design
from pymc_bel._tables.outcomes.layout import by_parameter, check_outcome
from pymc_bel._tables.wide import check_wide


def admit_outcome(design: Design, family: str, leniency: Leniency) -> Design:
    """Admit the predictors as any regression's, and then lay out the parameters."""
    if not design.intercept:
        raise ValueError(f'family="{family}" needs its intercepts. Leave out "- 1" or intercept=.')
    assert design.outcome is not None
    spells = design.outcome.spells  # Rows whose times differ are no copies of each other.
    plain = replace(design, outcome=None, y=design.y if spells is None else spells[:, 1])
    design = by_parameter(
        replace(admit(plain, family, leniency), outcome=design.outcome, y=design.y)
    )
    if design.wide and leniency.wide:
        check_wide(design, OUTCOMES[family])
    else:
        check(design, family, leniency)
    check_outcome(design, leniency.lone_rows if family == "ordinal" else leniency.separation)
    return design
