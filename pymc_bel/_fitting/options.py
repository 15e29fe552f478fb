"""The keywords of a fit: their defaults and their checks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any, Self

import joblib
import numpy as np

from pymc_bel._mcmc.sampling import Settings
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.outcomes.table import ALL_FAMILIES, OUTCOMES
from pymc_bel._priors import lasso, student_t
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.record import PriorKind
from pymc_bel._priors.table import PRIORS
from pymc_bel._solver.likelihoods import LikelihoodName, check_likelihood
from pymc_bel._tables.admission import Leniency
from pymc_bel._utils.arguments import check_between, check_count, check_flag
from pymc_bel._utils.parallel import Local

Seed = int | np.random.Generator | None

PRIOR_KEYWORDS = ("a", "strength", "l1_ratio", "gamma_shape", "gamma_rate")
NAME_LISTS = ("unpenalized", "focus", "confounders")
STREAMS = ("fit", "folds", "path", "refit", "subsets", "focus", "effects", "derived")


@dataclass(frozen=True)
class Options:
    """All but the data that decides a fit's draws. These defaults are the public ones."""

    family: str = "gaussian"
    quantile: float | None = None
    moments: str = "linear"
    prior: str = student_t.KIND.name
    gamma: float | str = "em"
    a: float | None = None
    strength: float | None = None
    l1_ratio: float | None = None
    gamma_shape: float | None = None
    gamma_rate: float | None = None
    whole_factors: bool = False
    hierarchy: bool = True
    unpenalized: tuple[str, ...] = ()
    focus: tuple[str, ...] = ()
    confounders: tuple[str, ...] = ()  # No keyword: the controls found to predict the focus.
    standardize: bool = True
    likelihood: LikelihoodName = "blended"
    calibrate: bool | float = False
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    seed: int = 0

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Pick the options out of a fit's arguments, as values that JSON can hold."""
        given = {f.name: _plain(keywords[f.name]) for f in fields(cls) if f.name in keywords}
        if given.get("prior") is None:
            # These two speak of a prior on the coefficients as they stand, which the LASSO is.
            unscaled = given.get("standardize") is False
            own = given.get("gamma") is not None or unscaled
            given["prior"] = lasso.KIND.name if own else cls.prior
        if given.get("gamma") is None:
            given["gamma"] = cls.gamma
        return cls.checked(given | {"seed": as_seed(keywords["random_seed"])})

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """Build options from outside values, refusing any that are wrong or would be ignored."""
        names: dict[str, Any] = {key: as_names(given.get(key)) for key in NAME_LISTS}
        options = cls(**{**given, **names})
        options._check()
        return options

    def _check(self) -> None:
        check_count(self.draws, "draws", 1)
        check_count(self.tune, "tune", 0)
        check_count(self.chains, "chains", 1)
        for flag in ("standardize", "whole_factors", "hierarchy"):
            check_flag(getattr(self, flag), flag)
        check_likelihood(self.likelihood, of_a_model=True)
        if not (isinstance(self.moments, str) and self.moments in ("linear", "adaptive")):
            raise ValueError(
                f'moments must be "linear" or "adaptive", not {self.moments!r}. For conditions of '
                "your own, use bel.fit_moments or a model block."
            )
        if not isinstance(self.calibrate, bool):
            check_between("calibrate, unless True or False,", self.calibrate, 0)
        if self.quantile is not None:
            check_between("quantile", self.quantile, 0, 1)
        self.make_prior(np.ones(1, bool), np.zeros(1, int))

        used = {*self.family_record.keywords, *self.prior_record.keywords}
        used |= {"gamma_shape", "gamma_rate"} if self.gamma == "hyper" else set()
        for name in ("quantile", *PRIOR_KEYWORDS, "gamma", "whole_factors", "hierarchy"):
            if name not in used and getattr(self, name) != getattr(Options, name):
                raise ValueError(f"{name}= has an effect only with {_users(name)}. Leave it out.")

    @property
    def family_record(self) -> Family:
        return ALL_FAMILIES[self.family]

    @property
    def prior_record(self) -> PriorKind:
        return PRIORS[self.prior]

    @property
    def blended(self) -> bool:
        return self.likelihood == "blended"

    @property
    def shrinks(self) -> bool:
        return "gamma" in self.prior_record.keywords or self.prior_record.exact_zeros

    @property
    def default_prior(self) -> bool:
        """Whether the prior is the default or the LASSO, with gamma left to EM."""
        return self.prior in (Options.prior, lasso.KIND.name) and self.gamma == Options.gamma

    @property
    def leniency(self) -> Leniency:
        return Leniency(self.blended, separation=self.blended and self.shrinks, wide=self.blended)

    def make_prior(self, penalized: np.ndarray, blocks: np.ndarray) -> Prior:
        """Build the core's prior for coefficients that are penalised and grouped as given."""
        given = {k: getattr(self, k) for k in PRIOR_KEYWORDS if getattr(self, k) is not None}
        prior = Prior(kind=self.prior, gamma=self.gamma, penalized=penalized, **given)
        return replace(prior, blocks=blocks) if prior.record.by_term else prior

    def settings(
        self,
        seed: np.random.SeedSequence,
        n_jobs: int = 1,
        progress: Callable[[int, int], None] | None = None,
    ) -> Settings:
        return Settings(self.draws, self.tune, self.chains, seed, n_jobs, Local(progress))

    @property
    def features(self) -> set[str]:
        """Those of `compatibility.FEATURES` that these options have."""
        family = self.family_record
        found = {
            "focus": self.focus,
            "nonlinear": not family.least_squares,
            self.family: self.family in OUTCOMES,
            "steps": not family.smooth,
            "calibrated": self.calibrate is True and self.likelihood == "el",
        }
        return {self.moments, self.likelihood, *(name for name, has in found.items() if has)}

    def stream(self, purpose: str) -> np.random.SeedSequence:
        """Return the seed of one of the independent `STREAMS`."""
        return np.random.SeedSequence(self.seed, spawn_key=(STREAMS.index(purpose),))


def _users(keyword: str) -> str:
    """Name the settings under which a keyword has an effect."""
    tables: dict[str, Mapping[str, Any]] = {"family": ALL_FAMILIES, "prior": PRIORS}
    for role, table in tables.items():
        if names := [f'"{key}"' for key, record in table.items() if keyword in record.keywords]:
            return f"{role}={' or '.join(names)}"
    return 'gamma="hyper"'


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def as_names(names: Any) -> tuple[str, ...]:
    """Turn one name, or several, into a tuple of strings."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return tuple(map(str, names)) if several else () if names is None else (str(names),)


def as_seed(random_seed: Seed) -> int:
    """Reduce any ``random_seed`` to an integer, from which a fit can be repeated."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return int(np.random.default_rng(random_seed).integers(2**63))
    check_count(random_seed, "random_seed (None, a NumPy Generator or a number)", 0)
    return int(random_seed)


def count_workers(n_jobs: int | None, tasks: int) -> int:
    """Settle ``n_jobs``: as given, else as in `joblib.parallel_config`, else all cores."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1] or -1
    elif isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    return 1 if tasks == 1 else max(1, min(tasks, joblib.effective_n_jobs(n_jobs)))
