"""Where known figures, proxies and suspect instruments enter a fit's likelihood."""

from dataclasses import replace

from pymc_bel._fitting.options import Options
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._fitting.spike_slab import needs_working
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._outside.instruments import suspected, with_direct_effects
from pymc_bel._outside.update import Update, updated
from pymc_bel._tables import Design


def update_of(
    likelihood: Likelihood, design: Design, options: Options, scaling: Scaling, inspect: bool
) -> Update | None:
    if design.outside is None and not design.suspect:
        return None
    if needs_working(design, options) or design.n_units <= design.n_constraints:
        raise ValueError(
            f"{design.n_units:,} independent rows or groups are too few to weigh outside "
            f"information on {design.n_constraints:,} constraints. Use fewer predictors."
        )
    if design.outside is not None:
        return updated(likelihood, design.outside, scaling.affine()[0], inspect)
    return suspected(likelihood, design, scaling.affine()[0], scaling.y_scale)


def informed(likelihood: Likelihood, design: Design, update: Update | None) -> Likelihood:
    """Return the likelihood that is sampled."""
    if update is None:
        return likelihood
    if design.suspect:
        likelihood = with_direct_effects(likelihood, design, update.names, update.shifts)
    return replace(likelihood, move=update.move)
