"""What differs between PyMC 5 with PyTensor 2, and PyMC 6 with PyTensor 3."""

from typing import Any

from pytensor.graph.op import Op
from pytensor.link.jax.linker import JAXLinker

from pymc_bel._utils.errors import require

PYTENSOR_3 = hasattr(Op, "pullback")


class PortableOp(Op):
    """An Op that defines ``pullback`` and ``output_shapes``, whichever PyTensor calls it."""

    if PYTENSOR_3:

        def infer_shape(self, node: Any, shapes: Any) -> Any:
            return self.output_shapes(shapes)

    else:

        def infer_shape(self, fgraph: Any, node: Any, shapes: Any) -> Any:  # type: ignore[misc]
            return self.output_shapes(shapes)

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def require_backend(compile_kwargs: dict[str, Any] | None) -> None:
    """Name our extra if a graph is to be compiled with JAX, and that is missing."""
    mode = (compile_kwargs or {}).get("mode")
    if mode == "JAX" or isinstance(getattr(mode, "linker", None), JAXLinker):
        require("jax", "jax")


def begin_chain(step: Any, rng: Any) -> None:
    """Hand a step method its generator, as PyMC does at the start of a chain."""
    if hasattr(step, "setup_chain"):
        step.setup_chain(rng, 1000, 0)
    else:
        step.set_rng(rng)
