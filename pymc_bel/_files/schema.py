"""The keys of a saved fit, and the fields of the records that they fill.

A released key keeps its name and meaning. For a new field, add ``"name": KIND.optional(value)``,
with the value that older files stand for. For a renamed field, add ``.of("new_name")`` to its key.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_bel._files.encoder import ENCODER
from pymc_bel._files.keys import PLAIN, TUPLE, Key, Record, mapping, numbers, sequence, variable
from pymc_bel._files.labels import labels_from_json, labels_to_json
from pymc_bel._files.own_data import DATA
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.outcome_scaling import read_scaling
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.move import Move
from pymc_bel._moments.parameters import Entry, Parameters
from pymc_bel._outside.update import Update
from pymc_bel._priors.prior import Prior
from pymc_bel._tables.columns.constant_columns import ConstantColumns
from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._tables.design import Design
from pymc_bel._tables.outcomes.record import Outcome
from pymc_bel._tables.outside import Outside
from pymc_bel._tables.own import Own
from pymc_bel._tables.panels.absorbed import Absorbed, Alone
from pymc_bel._tables.partitioned.rowless import Extent, Rowless, Sketch
from pymc_bel._tables.sources import Column

LABELS = Key(labels_to_json, labels_from_json)

OPTIONS = Record(
    Options,
    {
        "family": PLAIN,
        "quantile": PLAIN,
        "moments": PLAIN,
        "prior": PLAIN,
        "gamma": PLAIN,
        "a": PLAIN,
        "strength": PLAIN,
        "l1_ratio": PLAIN,
        "gamma_shape": PLAIN,
        "gamma_rate": PLAIN,
        "whole_factors": PLAIN.optional(False),
        "hierarchy": PLAIN.optional(True),
        "unpenalized": TUPLE,
        "focus": TUPLE.optional([]),
        "confounders": TUPLE.optional([]),
        "standardize": PLAIN,
        "likelihood": PLAIN,
        "calibrate": PLAIN,
        "draws": PLAIN,
        "tune": PLAIN,
        "chains": PLAIN,
        "seed": PLAIN,
    },
    build=lambda **given: Options.checked(given),
)

PRIOR = Record(
    Prior,
    {
        "kind": PLAIN,
        "gamma": PLAIN,
        "penalized": numbers(bool),
        "blocks": numbers(np.int64),
        "a": PLAIN,
        "strength": PLAIN,
        "l1_ratio": PLAIN,
        "gamma_shape": PLAIN,
        "gamma_rate": PLAIN,
        "factors": numbers(),
        "bound": PLAIN,
        "free_scale": PLAIN,
    },
)

SCALING = Record(
    Scaling,
    {
        "intercept": PLAIN,
        "centre": numbers(),
        "scale": numbers(),
        "units": numbers(),
        "y_centre": PLAIN,
        "y_scale": PLAIN,
    },
    build=read_scaling,
)

MOVE = Record(Move, {"origin": numbers(), "centre": numbers(), "matrix": numbers()})
UPDATE = Record(
    Update,
    {
        "move": MOVE.nested,
        "lengths": numbers(),
        "names": TUPLE,
        "gaps": numbers(),
        "errors": numbers(),
        "probabilities": numbers(),
        "shifts": numbers(),
        "misfit": PLAIN,
        "freedom": PLAIN,
        "untested": TUPLE,
    },
)

POSTERIOR = Record(
    Posterior,
    {
        "prior": PRIOR.nested,
        "power": Key(read=float),
        "adapted": PLAIN,
        "partialled": PLAIN.optional(False),
        "no_signal": PLAIN.optional(False),
        "guarded": PLAIN.optional(False),
        "scaling": SCALING.nested,
        "em_trace": numbers(),
        "update": UPDATE.nested.optional(),
    },
    apart=("held", "gamma_draws", "stats"),  # In the groups that ArviZ reads.
)


def _left_out(**fields: Any) -> LeftOut:
    return (ConstantColumns if len(fields["recipes"]) == 1 else LeftOut)(**fields)


LEFT_OUT = Record(
    LeftOut,
    {
        "all_names": TUPLE,
        "columns": TUPLE,
        "recipes": numbers(),
        "tolerances": numbers(),
        "references": TUPLE.optional([]),
    },
    build=_left_out,
)

LONE_SOURCE = Record(
    Column,
    {"values": variable("lone_source", "lone", dtype=None), "levels": LABELS, "ordered": PLAIN},
)

ALONE = Record(
    Alone,
    {
        "positions": variable("lone_positions", "lone", dtype=np.int64),
        "rows": LABELS,
        "sources": mapping(LONE_SOURCE.nested),
        "weights": variable("lone_weights", "lone"),
        "offset": variable("lone_offset", "lone"),
    },
)

ABSORBED = Record(
    Absorbed,
    {
        "factors": PLAIN,
        "levels": PLAIN,
        "effects": variable("absorbed", "level", "effect"),
        "freedom": PLAIN,
        "count": PLAIN,
        "clustered": PLAIN,
        "alone": PLAIN.optional(0),
        "aside": ALONE.nested.optional(),
    },
)

SOURCE = Record(
    Column, {"values": variable("source", "row", dtype=None), "levels": LABELS, "ordered": PLAIN}
)

ENTRY = Record(Entry, {"key": PLAIN, "shape": TUPLE, "labels": LABELS})
PARAMETERS = Record(Parameters, {"entries": sequence(ENTRY.nested, tuple), "keyed": PLAIN})
OWN = Record(
    Own,
    {
        "parameters": PARAMETERS.nested,
        "start": numbers(),
        "free": numbers(np.int64),
        "positions": variable("positions", "row", dtype=np.int64),
        "columns": numbers(np.int64),
        "data": DATA,
        "derived": numbers(np.int64),
        "derived_columns": numbers(np.int64),
        "checksum": numbers(),
    },
    apart=("call",),  # A file holds no code.
)

OUTCOME = Record(
    Outcome,
    {
        "family": PLAIN,
        "levels": TUPLE,
        "spells": variable("spells", "row", "spell"),
        "strata": TUPLE,
        "predictors": PLAIN,
        "loads": PLAIN,
        "left_out": LEFT_OUT.nested,
    },
)

OUTSIDE = Record(
    Outside,
    {
        "names": TUPLE,
        "models": numbers(np.int64),
        "suspect": numbers(bool),
        "gaps": numbers(),
        "covariance": numbers(),
        "loads": variable("outside_loads", "row", "figure"),
        "errors": variable("outside_errors", "row", "smaller_model"),
        "doubts": variable("outside_doubts", "row", "smaller_model"),
        "shared": variable("outside_shared", "row", "figure"),
        "weight": PLAIN,
        "balance": numbers(),
        "unmeasured": PLAIN,
    },
)

DESIGN = Record(
    Design,
    {
        "X": variable("X", "row", "column"),
        "y": variable("y", "row").optional(),
        "names": TUPLE,
        "terms": TUPLE,
        "response": PLAIN,
        "intercept": PLAIN,
        "rows": LABELS,
        "dropped": PLAIN,
        "encoder": ENCODER,
        "offset": variable("offset", "row").optional(),
        "weights": variable("weights", "row").optional(),
        "groups": variable("groups", "row", dtype=np.int64).optional(),
        "group_labels": LABELS,
        "crossed": variable("crossed", "row", dtype=np.int64).optional(),
        "crossed_labels": LABELS.optional(),
        "instruments": variable("instruments", "row", "instrument").optional(),
        "instrument_names": TUPLE,
        "left_out": LEFT_OUT.nested.optional(),
        "sources": mapping(SOURCE.nested).optional({}),
        "weighting": PLAIN.optional("frequency"),
        "strata": variable("strata", "row", dtype=np.int64).optional(),
        "drawn": variable("drawn", "row").optional(),
        "periods": variable("periods", "row", dtype=np.int64).optional(),
        "block_length": PLAIN.optional(),
        "absorbed": ABSORBED.nested.optional(),
        "own": OWN.nested.optional(),
        "outcome": OUTCOME.nested.optional(),
        "outside": OUTSIDE.nested.optional(),
        "suspect": mapping(PLAIN).optional({}),
    },
)

NORMAL = Record(
    Approximation,
    {
        "mean": numbers(),
        "precision": numbers(),
        "misfit": PLAIN,
        "constraints": PLAIN,
        "identified": PLAIN,
        "smooth": PLAIN,
    },
)
EXTENT = Record(Extent, {"rows": PLAIN, "weight": PLAIN, "clusters": PLAIN})
SKETCH = Record(
    Sketch,
    {
        "normal": NORMAL.nested,
        "plain": numbers(),
        "fitted": numbers(),
        "strengths": numbers().optional(),
    },
)
ROWLESS = replace(
    DESIGN, kind=Rowless, keys={**DESIGN.keys, "extent": EXTENT.nested, "sketch": SKETCH.nested}
)
