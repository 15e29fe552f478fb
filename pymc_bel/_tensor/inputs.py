"""Arrays, tables and tensors as checked PyTensor inputs."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.utils import MissingInputError
from pytensor.tensor import TensorVariable

from pymc_bel._utils.arguments import as_floats, check_finite


def is_symbolic(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(item, Variable) for item in value)
    return isinstance(value, Variable)


def known_value(tensor: TensorVariable) -> np.ndarray | None:
    """Return what a constant or a `pm.Data` holds."""
    if isinstance(tensor, SharedVariable):
        return tensor.get_value(borrow=True)
    return tensor.data if isinstance(tensor, Constant) else None


def as_input(value: Any, name: str) -> TensorVariable:
    """Convert to a tensor, refusing data that hold NaN or infinity."""
    if is_symbolic(value):
        tensor = pt.as_tensor(value)
    else:
        array = np.array(as_floats(value, name), order="C")
        single = "float32" in (pytensor.config.floatX, str(getattr(value, "dtype", None)))
        tensor = pt.as_tensor(array.astype("float32") if single else array)
    if (known := known_value(tensor)) is not None:
        check_finite(known, name, getattr(value, "columns", None))
    return tensor


def shape_of(tensor: TensorVariable) -> tuple[int | None, ...]:
    """Return the present shape, with None where it cannot be known yet."""
    if (known := known_value(tensor)) is not None:
        return known.shape
    if None in tensor.type.shape:
        try:
            return tuple(tensor.shape.eval(mode="FAST_COMPILE").tolist())
        except MissingInputError:
            pass
    return tensor.type.shape
