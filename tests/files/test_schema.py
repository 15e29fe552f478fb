"""The schema names every field of the records, so that none is lost on the way to a file."""

import inspect
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

from pymc_bel._files import encoder, keys, schema

RECORDS = {
    name: record
    for module in (schema, encoder)
    for name, record in vars(module).items()
    if isinstance(record, keys.Record)
}


@pytest.mark.parametrize("name", RECORDS)
def test_every_field_has_a_key(name):
    record = RECORDS[name]
    assert record.fields == set(inspect.signature(record.kind).parameters), (
        f"Give each field of {record.kind.__name__} a key in {name}, in pymc_bel/_files."
    )


def test_a_record_can_change_and_its_keys_stay():
    class Later(NamedTuple):
        renamed: np.ndarray
        added: str = "new"

    record = keys.Record(
        Later,
        {"size": keys.variable("size", "row").of("renamed"), "added": keys.PLAIN.optional("old")},
    )
    variables = {}
    text = keys.dumps([record.write(Later(np.arange(2) + k)) for k in (0, 5)], variables)
    first, second = keys.loads(text, xr.Dataset(variables))
    assert (record.read(second).renamed.tolist(), record.read(second).added) == ([5, 6], "new")
    assert record.read({"size": first["size"]}).added == "old"
    with pytest.raises(ValueError, match="lacks the key 'size'"):
        record.read({})
