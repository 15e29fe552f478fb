"""The rules that come down to a threshold on a posterior mean's size."""

from collections.abc import Callable, Sequence

from pymc_bel._selection.folds import Fold, best_threshold, loss_curve
from pymc_bel._selection.rules import Candidates, Rule, Verdict
from pymc_bel._selection.signs import sign_probabilities
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import compressed


def apply_threshold(
    rule: Rule,
    draws: Array,
    candidates: Candidates,
    n: float | None,
    make_folds: Callable[[int], Sequence[Fold]],
) -> Verdict:
    """Find a rule's threshold, and apply it to the draws and to their mean."""
    mean, curve = draws.mean(axis=0), None
    if rule.name == "cv":
        curve = loss_curve(mean, candidates, make_folds(rule.settings["folds"]))
    cut = rule.threshold(draws, candidates, n) if curve is None else best_threshold(curve)
    included, signs = compressed(candidates.keep(draws, cut)).tocsc(), sign_probabilities(draws)
    return Verdict(candidates.keep(mean, cut), included, cut, curve, signs)
