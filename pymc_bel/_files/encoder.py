"""The keys of a formula's recipe for new rows. Expressions stay text until they are interpreted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_bel._files.keys import PLAIN, TUPLE, Key, Record
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.formula.expressions import Expression
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.terms import Block, Part


def _pack(value: Any) -> Any:
    """Spell a transform's state in JSON, which has neither arrays nor numbers as keys."""
    if isinstance(value, Mapping):
        return {"pairs": [[_pack(key), _pack(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, list | tuple):
        return [_pack(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else {"lost": type(value).__name__}


def _unpack(value: Any) -> Any:
    match value:
        case {"pairs": pairs}:
            return {key: _unpack(item) for key, item in pairs}
        case {"array": items}:
            return np.array(items, dtype=float)
        case list():
            return [_unpack(item) for item in value]
    return value


EXPRESSION = Record(
    Expression,
    {"expression": PLAIN.of("source"), "states": Key(_pack, _unpack)},
    apart=("own", "trusted", "written"),
)
FACTOR = Record(
    Factor,
    {"label": PLAIN, "columns": PLAIN, "levels": PLAIN, "suffixes": PLAIN, "by_row": PLAIN},
    apart=("expression", "declared"),
)
PART = Record(Part, {"names": PLAIN, "indicators": PLAIN, "contrasts": PLAIN}, apart=("factor",))
BLOCK = Record(Block, {"term": PLAIN}, apart=("parts",))
RECIPE = Record(
    Encoder,
    {
        "numeric": PLAIN,
        "order": PLAIN,
        "named": PLAIN,
        "offset": PLAIN,
        "weights": TUPLE.optional([]),
    },
    apart=("blocks",),
)


def _write(encoder: Encoder) -> dict[str, Any]:
    """Blocks share factors, so each is saved once, and a part holds its place among them."""
    factors = {id(part.factor): part.factor for block in encoder.blocks for part in block.parts}
    places = {key: place for place, key in enumerate(factors)}

    def parts(block: Block) -> list[dict[str, Any]]:
        return [PART.write(part) | {"factor": places[id(part.factor)]} for part in block.parts]

    return RECIPE.write(encoder) | {
        "factors": [
            FACTOR.write(factor)
            | (EXPRESSION.write(factor.expression) if factor.expression else {})
            for factor in factors.values()
        ],
        "blocks": [BLOCK.write(block) | {"parts": parts(block)} for block in encoder.blocks],
    }


def _read(saved: Mapping[str, Any]) -> Encoder:
    def expression(factor: Mapping[str, Any]) -> Expression | None:
        return EXPRESSION.read(factor, trusted=False) if factor.get("expression") else None

    def parts(block: Mapping[str, Any]) -> list[Part]:
        return [PART.read(part, factor=factors[part["factor"]]) for part in block["parts"]]

    factors = [FACTOR.read(factor, expression=expression(factor)) for factor in saved["factors"]]
    return RECIPE.read(saved, blocks=[BLOCK.read(b, parts=parts(b)) for b in saved["blocks"]])


ENCODER = Key(_write, _read)
