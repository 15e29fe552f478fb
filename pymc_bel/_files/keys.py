"""The means by which `schema` ties the keys of a file to the fields of records."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_REQUIRED = object()
_REFERENCE = "$array"


def _same(value: Any) -> Any:
    return value


class Key(NamedTuple):
    """How one value is spelt. None stays None, whatever the kind."""

    write: Callable[[Any], Any] = _same
    read: Callable[[Any], Any] = _same
    field: str | None = None
    absent: Any = _REQUIRED

    def of(self, field: str) -> "Key":
        """Name the record's field, where it differs from the key."""
        return self._replace(field=field)

    def optional(self, absent: Any = None) -> "Key":
        """Give the saved value that a file without this key stands for.

        That is how the package behaved before the key came, which need not be today's default.
        """
        return self._replace(absent=absent)


@dataclass(frozen=True)
class Record:
    """The keys of one kind of record. The fields ``apart`` are saved by other means, or never."""

    kind: Any
    keys: Mapping[str, Key]
    apart: tuple[str, ...] = ()
    build: Callable[..., Any] | None = field(default=None, repr=False)

    @property
    def fields(self) -> set[str]:
        return {key.field or name for name, key in self.keys.items()} | set(self.apart)

    @property
    def nested(self) -> Key:
        return Key(self.write, self.read)

    def write(self, record: Any) -> dict[str, Any]:
        return {
            name: _apply(key.write, getattr(record, key.field or name))
            for name, key in self.keys.items()
        }

    def read(self, saved: Mapping[str, Any], **apart: Any) -> Any:
        for name, key in self.keys.items():
            if (value := saved.get(name, key.absent)) is _REQUIRED:
                raise ValueError(f"it lacks the key {name!r}")
            apart[key.field or name] = _apply(key.read, value)
        return (self.build or self.kind)(**apart)


def _apply(function: Callable[[Any], Any], value: Any) -> Any:
    return None if value is None else function(value)


PLAIN = Key()  # Text, a number, a flag, or lists and dicts of those.
TUPLE = Key(read=tuple)


def numbers(dtype: type = float) -> Key:
    """A small array, kept in the JSON."""
    return Key(read=lambda saved: np.array(saved, dtype))


def variable(name: str, *dims: str, dtype: type | None = float) -> Key:
    """A large array, kept as a NetCDF variable."""
    return Key(
        lambda values: xr.DataArray(values, dims=dims, name=name),
        lambda saved: np.array(saved.transpose(*dims), dtype, order="F"),
    )


def sequence(key: Key, kind: type = list) -> Key:
    """A list or a tuple of values of one kind."""
    return Key(
        lambda values: [_apply(key.write, value) for value in values],
        lambda saved: kind(_apply(key.read, value) for value in saved),
    )


def mapping(key: Key) -> Key:
    """A dict from text to values of one kind."""
    return Key(
        lambda values: {name: _apply(key.write, value) for name, value in values.items()},
        lambda saved: {name: _apply(key.read, value) for name, value in saved.items()},
    )


def dumps(saved: Any, variables: dict[str, xr.DataArray]) -> str:
    """Spell in JSON. Each `variable` moves to ``variables``, and leaves its name behind."""

    def spell(value: Any) -> Any:
        if not isinstance(value, xr.DataArray):
            return value.tolist()
        name = f"{value.name}_{len(variables)}" if value.name in variables else str(value.name)
        variables[name] = value
        return {_REFERENCE: name}

    return json.dumps(saved, default=spell)


def loads(text: str, variables: xr.Dataset) -> Any:
    """Undo `dumps`."""

    def fetch(saved: dict[str, Any]) -> Any:
        name = saved.get(_REFERENCE)
        return variables[name] if len(saved) == 1 and isinstance(name, str) else saved

    return json.loads(text, object_hook=fetch)
