"""The families of this folder, and all families together."""

from typing import Any

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.outcomes import cox, multinomial, ordinal

OUTCOMES = {module.FAMILY.name: module.FAMILY for module in (cox, multinomial, ordinal)}
CLASSES: dict[str, type[multinomial.Multinomial | ordinal.Ordinal]] = {
    multinomial.FAMILY.name: multinomial.Multinomial,
    ordinal.FAMILY.name: ordinal.Ordinal,
}
ALL_FAMILIES = FAMILIES | OUTCOMES


def family_named(name: Any) -> Family:
    """Return the record of a family with predictors that the user named."""
    known = (*(key for key, family in FAMILIES.items() if family.regression), *OUTCOMES)
    if not (isinstance(name, str) and name in known):
        raise ValueError(f"family must be one of {known}, not {name!r}.")
    return ALL_FAMILIES[name]
