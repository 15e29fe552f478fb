"""The keywords that the fits share: their types, their signature and their documentation."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from functools import wraps
from textwrap import indent
from typing import Any, TypedDict, TypeVar, cast

from pymc_bel._fitting.options import Options, Seed
from pymc_bel._outside.known import Known
from pymc_bel._solver.likelihoods import LikelihoodName

Function = TypeVar("Function", bound=Callable[..., Any])


class _ResponseKeywords(TypedDict, total=False):
    intercept: bool
    family: str
    quantile: float | None
    offset: Any
    trials: Any
    instruments: Any
    suspect: str | Iterable[str] | Mapping[str, float | None] | None
    known: Known | Sequence[Known] | None
    proxies: Mapping[str, str] | None
    moments: str
    focus: str | Iterable[str]
    whole_factors: bool
    hierarchy: bool


class FitKeywords(TypedDict, total=False):
    prior: str | None
    gamma: float | str | None
    a: float | None
    strength: float | None
    l1_ratio: float | None
    gamma_shape: float | None
    gamma_rate: float | None
    unpenalized: str | Iterable[str]
    standardize: bool
    missing: str
    weights: Any
    groups: Any
    likelihood: LikelihoodName
    calibrate: bool | float
    draws: int
    tune: int
    chains: int
    n_jobs: int | None
    random_seed: Seed
    progressbar: bool


class MeanKeywords(FitKeywords, total=False):
    sampling_weights: Any
    strata: Any
    time: Any
    block_length: int | str | None


class RegressionKeywords(_ResponseKeywords, MeanKeywords, total=False):
    pass


DESIGN_KEYWORDS = ("trials", "sampling_weights", "strata", "time", "block_length")


# The other keywords default to None.
DEFAULTS = asdict(Options()) | {"intercept": True, "missing": "raise", "progressbar": True}
DEFAULTS |= {"prior": None, "gamma": None}  # `Options.from_keywords` settles them together.


def keyword_parameters(
    types: Mapping[str, Any], defaults: Mapping[str, Any] = DEFAULTS
) -> list[inspect.Parameter]:
    only = inspect.Parameter.KEYWORD_ONLY
    return [
        inspect.Parameter(name, only, default=defaults.get(name), annotation=kind)
        for name, kind in types.items()
    ]


def takes(parameters: list[inspect.Parameter]) -> Callable[[Function], Function]:
    """Put these in place of a function's ``**keywords``, which then holds them all and no other.

    ``{regression}`` and ``{shared}`` in its docstring become the keywords' documentation.
    """

    def decorate(function: Function) -> Function:
        own = inspect.signature(function)
        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *parameters])

        @wraps(function)
        def wrapper(*args: Any, **given: Any) -> Any:
            try:
                bound = signature.bind(*args, **given)
            except TypeError as error:
                raise TypeError(f"{function.__qualname__}() {error}") from None
            bound.apply_defaults()
            return function(*bound.args, **bound.kwargs)

        if doc := function.__doc__:
            margin = doc.partition("{shared}")[0].rpartition("\n")[2]
            for mark, text in [("regression", _REGRESSION_KEYWORDS), ("shared", _SHARED_KEYWORDS)]:
                doc = doc.replace(f"{margin}{{{mark}}}", indent(text, margin))
        wrapper.__doc__, wrapper.__signature__ = doc, signature  # type: ignore[attr-defined]
        return cast(Function, wrapper)

    return decorate


_REGRESSION_KEYWORDS = """\
intercept : bool
    Whether to fit an intercept. It is never penalised.
family : str
    The estimating equations: "gaussian", "logistic", "probit", "binomial", "poisson", "gamma" or
    "quantile". They fix the mean (or quantile) of the response, not its distribution: "gaussian" is
    least squares, and assumes no normality. "multinomial" and "ordinal" are for classes. "cox" is
    for the response ``Surv(time, event)`` or ``Surv(entry, exit, event)``, or a ``y`` with those
    columns.
quantile : float, optional
    The quantile to fit with ``family="quantile"``; the median if not given.
offset : str or array_like, optional
    A known part of the linear predictor, such as the log of an exposure.
trials : str, int or array_like, optional
    With ``family="binomial"``, the number of trials in each row. The response then counts the
    successes, and predictions are the probability of one.
instruments : str, list of str or table, optional
    The instruments, among them every predictor that is its own instrument.
suspect : str, list of str or dict, optional
    Instruments that may act on the response directly; see `Fit.validity`. A dict gives the prior
    standard deviation of each one's direct effect, as a coefficient of that instrument.
known : list of Known, optional
    Means or smaller regressions that are known from other sources.
proxies : dict, optional
    From a column that is measured on some rows to the column that stands in for it on all. The
    other rows then count too, however biased the stand-in is. The measured rows must be a random
    sample, or else have the inverses of their chances as ``sampling_weights``.
moments : {"linear", "adaptive"}
    "adaptive" learns the shape of the errors, for more precise coefficients when they are far
    from normal. It assumes errors independent of the predictors and of each other. It needs
    ``family="gaussian"``, 30 more rows than coefficients, and a response that is tied in at most
    10% of pairs of rows. The intercept gains nothing. Each fold and refit learns the shape afresh.
focus : str or list of str
    Columns or terms whose effect is the point of the study. They, and the controls that are found
    to predict them, are never shrunk or dropped, so that their intervals hold.
whole_factors, hierarchy : bool
    For ``prior="spike_slab"``: whether a factor's levels enter or leave together, and whether an
    interaction or a power brings its lower terms with it."""
_SHARED_KEYWORDS = """\
prior : str, optional
    "student_t", "lasso" (the paper's), "scad", "ridge", "elastic_net", "adaptive_lasso",
    "group_lasso", "horseshoe", "spike_slab" (exact zeros, averaged over subsets) or "flat". The
    default is "student_t", which measures each coefficient in its own standard errors, and does
    not shrink lower terms or fixed effects. It is "lasso" if ``gamma`` or ``standardize=False``
    is given, and "spike_slab" with hardly more rows than coefficients, or fewer. With instruments
    or adjusted EL a prior must be proper, so a flat one becomes a wide normal.
gamma : float, "em" or "hyper", optional
    How much the prior shrinks; larger shrinks more. "em", the default, chooses it by Monte Carlo
    EM, and "hyper" samples it under a Gamma prior on its square. With no signal, EM stops where the
    prior's scale is half a standard error (a twentieth for Student's t, SCAD and the horseshoe).
a : float, optional
    The shape of SCAD; 3.7 if not given.
strength : float, optional
    The factor on SCAD's penalty. If not given it is 1 with a numeric ``gamma``, and the data's
    information, which grows like n, when ``gamma`` is learned.
l1_ratio : float, optional
    The LASSO's share of the elastic net; 0.5 if not given.
gamma_shape, gamma_rate : float, optional
    The Gamma prior of ``gamma="hyper"``; shape 1 and rate 0.1 if not given.
unpenalized : str or list of str
    Columns or terms that get a flat prior, and that selection never drops. For the effect of a
    treatment, use ``focus``.
standardize : bool
    Whether the prior and the selection thresholds refer to data scaled to standard deviation 1,
    so that units do not matter. Results are in the data's units either way.
missing : {"raise", "drop"}
    What to do about rows with missing values.
weights : str or array_like, optional
    Frequency weights: how often each row occurs, in whole numbers. Rows of weight 0 are removed.
groups : str, array_like or a list of two of those, optional
    Cluster labels. Rows may depend on each other within a cluster; with two ways of clustering,
    such as ``["firm", "year"]``, if they share either. In a survey they mark the primary units,
    and may start afresh in each stratum.
sampling_weights : str or array_like, optional
    A survey's weights, in any unit. They weigh the rows, and add nothing to the sample's size.
strata : str or array_like, optional
    A survey's strata, within each of which the primary units (or else the rows) were drawn. In a
    Cox fit without ``sampling_weights``, they each get a baseline hazard instead.
time : str or array_like, optional
    Each row's time, as a number or a date. Rows may then depend on each other if they are near in
    time: the moments are summed over overlapping blocks.
block_length : int or "auto", optional
    The number of distinct times in a block; chosen from the data if "auto" or not given. Without
    ``time``, the times are the dates in the index, or else the rows' positions.
likelihood : {"blended", "el", "tilted", "adjusted"}
    "blended" mixes empirical and normal likelihoods, with rows of high leverage more nearly normal,
    so that intervals hold with few rows, rare levels and outlying predictors. The others are plain
    (the paper's), exponentially tilted and adjusted empirical likelihood.
calibrate : bool or float
    Raise the likelihood to a power, to mend intervals that are too short with few rows for each
    constraint. True chooses the power, which for "blended" is 1; a number gives it.
draws, tune, chains : int
    Draws kept and draws spent on tuning in each chain, and the number of chains.
n_jobs : int, optional
    Chains to run at once. If not given, as `joblib.parallel_config` says, or else one for each
    core. The draws do not depend on it.
random_seed : int or numpy.random.Generator, optional
    Makes the fit, and its folds and paths, reproducible. A fit without one stores the seed that it
    drew. Across machines, the last digits need the same processor and libraries.
progressbar : bool
    Whether to show a progress bar once the work proves long."""
