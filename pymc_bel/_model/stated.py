"""A model with its derived columns back in the likelihood, for questions about that likelihood."""

import pymc as pm

from pymc_bel._model.derived import densities_in
from pymc_bel._model.space import terms_in
from pymc_bel._model.term import term_of
from pymc_bel._solver.likelihoods import LikelihoodName


def as_stated(model: pm.Model, caller: str, limit: float) -> pm.Model:
    """Return a view of the model, unless the columns' distortion reaches ``limit``."""
    if not densities_in(model.potentials):
        return model
    view = object.__new__(type(model))  # A clone would refuse initial values.
    vars(view).update(vars(model), potentials=[])
    for potential in model.potentials:
        for density in densities_in([potential]):
            op, triangle, name = terms_in([potential])[0].op, density.op.note, potential.name
            if not triangle.distortion < limit:
                columns = sorted(int(j) for layer in triangle.layers for j in layer)
                raise ValueError(
                    f"Columns {columns} of {name!r} (counting from 0) only define derived "
                    f"quantities, and have no scatter of their own at or near the estimate, which "
                    f"{caller} needs. Leave those columns out. Write a contrast, or any other "
                    "function of the remaining variables, with pm.Deterministic."
                )
            kind: LikelihoodName = "el" if op.term == "blended" else op.term
            potential = term_of(view, density.inputs[1:], kind, calibrate=op.power)
            potential.name = name
        view.potentials.append(potential)
    return view
