"""The likelihood of a model block's terms, without its priors, for the rule "sign" to ask."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.search.solving import solved
from pymc_bel._model.graphs import entry_names, function_of, substituted
from pymc_bel._model.space import INTERPRETED, is_continuous, terms_in
from pymc_bel._solver.blended import NORMAL_COUNT
from pymc_bel._solver.likelihoods import LikelihoodName
from pymc_bel._units.units import Units
from pymc_bel._utils.parts import Whole


def _coefficients(model: pm.Model, name: str, behind: set) -> TensorVariable:
    """A Deterministic is a copy, and the moments may have been built from its original."""
    variable = model.named_vars.get(name)
    for candidate in [
        variable,
        *(variable.owner.inputs if variable in model.deterministics else ()),
    ]:
        if candidate in behind and (candidate is variable or candidate.type == variable.type):
            return candidate
    raise ValueError(
        f"The moments are not built from a variable {name!r} of this model. Set var_name= to the "
        "one that holds their coefficients, and pass the model that was sampled."
    )


def block_likelihood(model: pm.Model, posterior: Any, name: str) -> Likelihood:
    """Its parameters are the entries of the variable ``name``, and then all that else counts."""
    if not (terms := [term for term in terms_in(model.potentials) if term.op.term]):
        raise ValueError("The rule 'sign' needs a model with a bel.EmpiricalLikelihood term.")
    matrices = [term.inputs[0] for term in terms]
    beta = _coefficients(model, name, set(ancestors(matrices, blockers=model.basic_RVs)))
    behind = set(ancestors(matrices, blockers=[beta, *model.basic_RVs]))
    variables = [beta, *(rv for rv in model.free_RVs if rv in behind and rv is not beta)]
    names = [name, *(rv.name for rv in variables[1:])]
    if not all(map(is_continuous, variables)) or beta in ancestors(model.observed_RVs):
        raise ValueError(
            "The rule 'sign' weighs subsets by the empirical likelihood alone, in continuous "
            f"variables. This model has discrete ones there, or observes more of {name!r}. Use "
            "the rule 'interval'."
        )
    if absent := [x for x in names if x not in posterior]:
        raise ValueError(f"The draws lack {absent}. Pass the model that was sampled.")
    centres = [posterior[x].median(("chain", "draw")).to_numpy() for x in names]
    shapes = [centre.shape for centre in centres]
    # The EL of independent samples is that of their moments down a diagonal.
    G = matrices[0] if len(terms) == 1 else pt.linalg.block_diag(*matrices)
    point, outputs = model.initial_point(random_seed=0), [term.inputs[1] for term in terms]
    counts = model.compile_fn(
        model.replace_rvs_by_values(outputs),
        inputs=model.value_vars,
        on_unused_input="ignore",
        **INTERPRETED,
    )(point)
    size = sum(
        np.sum(own != NORMAL_COUNT) if term.op.term == "blended" else own[own != NORMAL_COUNT].sum()
        for term, own in zip(terms, counts, strict=True)
    )
    first = terms[0].op.power
    weights = np.concatenate([x * t.op.power / first for x, t in zip(counts, terms, strict=True)])
    start = np.concatenate([centre.ravel() for centre in centres]).astype(float)
    express = partial(substituted, G, variables, shapes)
    moments = function_of(model, express, start, Units(weights=weights, observations=float(size)))
    kind: LikelihoodName = "tilted" if all(term.op.tilted for term in terms) else "el"
    return Likelihood(solved(Whole(moments), moments, entry_names(names, shapes)), kind, first)
