"""The entry to classical empirical likelihood inference."""

import numpy as np
import pymc as pm

from pymc_bel._profile.from_fit import problem_of_fit
from pymc_bel._profile.from_model import problem_of_model
from pymc_bel._profile.results import Profile
from pymc_bel._results.fit import Fit


def profile(model_or_fit: "pm.Model | Fit | None" = None) -> Profile:
    """Estimate and test by empirical likelihood alone, with the priors left aside.

    The statistic is minus twice the log of the ratio, at its best over the parameters that are not
    tested. It is referred to a chi-squared law, so it needs many rows for each constraint.

    Parameters
    ----------
    model_or_fit : pymc.Model or Fit, optional
        The current model if not given. Its moments must be smooth. Of its priors only the support
        counts, and ``calibrate`` does not count. Several terms are taken as independent samples.
        That support may be positive, bounded, ordered or a simplex.
        A fit gives its plain empirical likelihood, unless it asked for the tilted or adjusted one.

    Returns
    -------
    Profile
        With ``estimate``, ``interval``, ``test``, ``overidentification`` and ``summary``.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_bel as bel
    >>> lpsa = bel.datasets.load_prostate()["lpsa"]
    >>> with pm.Model():
    ...     el = bel.EmpiricalLikelihood("el", bel.moments.mean(lpsa, pm.Flat("mu")))
    ...     profile = bel.profile()
    >>> [round(end, 3) for end in profile.interval("mu")]
    [2.247, 2.71]
    """
    if model_or_fit is None:
        model_or_fit = pm.Model.get_context(error_if_none=False)
    with np.errstate(all="ignore"):
        if isinstance(model_or_fit, Fit):
            return Profile(problem_of_fit(model_or_fit))
        if isinstance(model_or_fit, pm.Model):
            return Profile(problem_of_model(model_or_fit.root))
    raise TypeError(
        f"bel.profile takes a fit or a PyMC model, not {type(model_or_fit).__name__}. Pass what "
        "bel.fit returned, or a model with bel.EmpiricalLikelihood, or call it in that block."
    )
