"""Tables and formulas in, checked numeric designs out."""

from pymc_bel._tables.admission import Leniency, check, restrict, usable
from pymc_bel._tables.build import from_arrays, from_formula, from_sample
from pymc_bel._tables.design import Design
from pymc_bel._tables.formula.encoder import Encoder

__all__ = [
    "Design",
    "Encoder",
    "Leniency",
    "check",
    "from_arrays",
    "from_formula",
    "from_sample",
    "restrict",
    "usable",
]
