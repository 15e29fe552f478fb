"""The result of a one-call fit."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_bel._files import netcdf
from pymc_bel._files.inference_data import to_idata
from pymc_bel._fitting.checks.instruments import is_overidentified
from pymc_bel._fitting.derived_parameters import sampled_part, sampled_posterior
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options, Seed, as_seed
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.overidentification import Misfit, misfit_of
from pymc_bel._mcmc.checks.convergence import Convergence, diagnose
from pymc_bel._priors.spike_slab import NO_MODEL
from pymc_bel._results import display, plots
from pymc_bel._results.effects.contrasts import contrasts
from pymc_bel._results.effects.curves import plot_response
from pymc_bel._results.effects.marginal import Effects
from pymc_bel._results.new_errors import NewErrors
from pymc_bel._results.outcomes.classes import ClassEffects
from pymc_bel._results.outcomes.prediction import predict_any
from pymc_bel._results.path import SolutionPath
from pymc_bel._results.path_tracing import trace_path
from pymc_bel._results.select_fit import Terms, select_from_fit
from pymc_bel._results.selection import Selection
from pymc_bel._results.summary import monitored, remarks, summarise
from pymc_bel._results.validity import validity_columns
from pymc_bel._results.weights import row_weights
from pymc_bel._selection.rules import Rule
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import Rowless, Sketch, require_rows
from pymc_bel._utils.arguments import check_between, check_flag
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import nonzero_shares

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes


class Fit:
    """A posterior with its data. The one-call fits and `load` return one.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> data = bel.datasets.load_prostate()
    >>> fit = bel.fit("lpsa ~ lcavol + svi", data, random_seed=1)
    >>> fit.coef.index.tolist()
    ['lcavol', 'svi']
    >>> fit.predict(data.head()).columns.tolist()
    ['mean', 'lower', 'upper']
    """

    def __init__(self, design: Design, options: Options, posterior: Posterior) -> None:
        self._design, self._options, self._posterior = design, options, posterior

    @property
    def coef(self) -> pd.Series:
        """The posterior means of the coefficients, in the data's units; zero if left out."""
        means = self._posterior.mean[int(self._design.intercept) :]
        return pd.Series(self._design.with_left_out(means), self._design.all_names, name="coef")

    @property
    def intercept(self) -> float:
        """The posterior mean of the intercept; zero if there is none."""
        return float(self._posterior.mean[0]) if self._design.intercept else 0.0

    @property
    def gamma(self) -> float | None:
        """Gamma as given, as EM chose it, or its posterior mean. None if nothing is penalised."""
        if self._posterior.gamma_draws is not None:
            return float(self._posterior.gamma_draws.mean())
        return float(self._posterior.prior.gamma) if self._posterior.prior.active else None

    @property
    def em_trace(self) -> Array | None:
        """Gamma at each step of EM, before any calibration; None unless ``gamma="em"``."""
        return self._posterior.em_trace

    @cached_property
    def idata(self) -> Any:
        """The draws for ArviZ: ``beta``, ``intercept`` and, if it was sampled, ``gamma``.

        After `fit_moments` with a dict for the start, its keys take the place of ``beta``.
        """
        return to_idata(self._design, self._posterior)

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model with the same posterior, to inspect or extend."""
        from pymc_bel._model.builtin import build_model

        require_rows(self._design, "fit.model")
        if self._options.prior_record.exact_zeros:
            raise ValueError(NO_MODEL)
        design, posterior = self._sampled
        to_user, shift = posterior.scaling.affine()
        return build_model(
            self._likelihood(),
            posterior.prior,
            names=design.names,
            intercept=design.intercept,
            to_user=to_user,
            shift=shift,
            own=self._design.own,
        )

    @property
    def weights(self) -> pd.Series:
        """The probability that EL puts on each row, or group, at the posterior mean.

        Under adjusted EL the added row holds a little of it. Under blended EL the weights meet
        the constraints only roughly.
        """
        require_rows(self._design, "fit.weights")
        design, posterior = self._sampled
        return row_weights(design, self._options, posterior)

    @property
    def validity(self) -> pd.DataFrame:
        """Each known figure or suspect instrument, with the ``probability`` that it holds.

        A figure's ``gap`` is the sample's estimate less the source's. An instrument's is its direct
        effect, if it has one. ``se`` is the gap's standard error. A figure that is not suspect
        holds by assumption.
        """
        return display.RoundedFrame(validity_columns(self._posterior.update))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate the posterior, in the data's units.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval from ``lower`` to ``upper``.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``sd``, ``lower``, ``upper``, ``ess_bulk`` and ``r_hat`` of each parameter.
            Under ``prior="spike_slab"``, ``inclusion`` is the probability of not being zero, and
            a coefficient that nearly always is has no diagnostics.
            A column that was left out has NaN. With instruments, ``attrs["first_stage_f"]`` holds
            the first-stage F of each instrumented predictor.
        """
        table = summarise(self._design, self._posterior, self._convergence, prob)
        table.attrs.update(self._remarks)
        return table

    def select(
        self,
        rule: str | None = None,
        *,
        fdr: float | None = None,
        threshold: float | None = None,
        prob: float | None = None,
        c: float | None = None,
        delta: float | None = None,
        folds: int | None = None,
        whole_factors: bool | None = None,
        hierarchy: bool | None = None,
        refit: bool = False,
        n_jobs: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> Selection:
        """Choose the variables to keep. Unpenalised ones always stay.

        Parameters
        ----------
        rule : {"sign", "interval", "threshold", "theory", "cv", "spike_slab"}, optional
            "sign" keeps the coefficients whose sign is surest, under the fit's likelihood and
            a spike-and-slab prior. The next four read the fit's own draws,
            and keep a coefficient if its credible interval excludes zero; or if the size of its
            posterior mean exceeds a threshold that is given, that is ``c (p/n)^(1/2 - delta)``,
            or that cross-validation chooses. "spike_slab" keeps those that are more probably not
            zero, under a normal approximation. If not given, the rule whose keyword is given, or
            else "sign"; but "interval" if the fit has instruments, a ``gamma`` of your choice,
            or a ``prior`` other than "student_t", "lasso" and "spike_slab".
        fdr : float, optional
            Keep the largest set whose expected share of false signs is at most this. A sign is
            false if the coefficient is zero or has the other sign. If not given it is 0.1; but
            then no sign is kept that is more probably false than right, and a clear effect that
            collinear columns share is kept through one of them.
        threshold : float, optional
            In standardised units (for a linear model, standard deviations of the response per
            standard deviation of the predictor), unless the fit had ``standardize=False``.
        prob : float, optional
            The probability of the interval; 0.95 if not given.
        c, delta : float, optional
            The constants of the rule "theory"; 0.5 and 0.05 if not given.
        folds : int, optional
            The number of folds of the rule "cv"; 5 if not given.
        whole_factors : bool, optional
            Whether a factor's levels stay or go together, so that its reference level does not
            matter. If not given, as in the fit. With a threshold, a factor stays if any of its k
            columns passes, and their intervals each have probability ``prob ** (1 / k)``.
        hierarchy : bool, optional
            Whether an interaction or a power brings its lower terms with it. If not given, yes
            for the rule "sign" (unless the fit said otherwise), and no for the others.
        refit : bool
            Whether to estimate the kept coefficients afresh, from a model without the others.
            If not, they keep their posterior means, which under "sign" and "spike_slab" are
            averaged over subsets.
        n_jobs : int, optional
            Folds or chains to run at once, as in `fit`.
        random_seed : int or numpy.random.Generator, optional
            The seed of subsets, folds and refitting; the fit's own if not given.
        progressbar : bool
            Whether to show a progress bar once the work proves long.

        Returns
        -------
        Selection
        """
        # A rule that sets the fit's prior aside is no default for someone who chose that prior.
        # Nor does one that counts on a peaked likelihood suit instruments, which may be weak.
        usual = self._options.default_prior and self._design.instruments is None
        usual |= self._design.own is not None and not self._options.shrinks
        default = "sign" if usual or self._options.prior_record.exact_zeros else "interval"
        keywords = {"threshold": threshold, "prob": prob, "c": c, "delta": delta, "folds": folds}
        chosen = Rule.choose(rule, default, fdr=fdr, **keywords)
        check_flag(refit, "refit")
        terms = Terms(whole_factors, hierarchy)
        options = self._reseeded(random_seed)
        design, posterior = self._sampled
        return select_from_fit(
            design, options, posterior, chosen, terms, refit, n_jobs, progressbar
        )

    def path(
        self,
        gammas: ArrayLike | None = None,
        *,
        n_jobs: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> SolutionPath:
        """Trace the posterior means as gamma varies, with one short chain for each value.

        Parameters
        ----------
        gammas : array_like, optional
            By default, 20 values from hardly any shrinkage to nearly all.
        n_jobs, random_seed, progressbar
            As in `select`.

        Returns
        -------
        SolutionPath
        """
        require_rows(self._design, "fit.path()")
        options = self._reseeded(random_seed)
        design, posterior = self._sampled
        return trace_path(design, options, posterior, gammas, n_jobs, progressbar)

    def predict(
        self,
        new: Any,
        *,
        interval: str = "mean",
        prob: float = 0.95,
        offset: Any = None,
        context: Mapping[str, Any] | None = None,
        times: Any = None,
    ) -> pd.DataFrame:
        """Predict the mean response (or its quantile) of new rows.

        A fit of classes gives each class's probability. A Cox fit gives the hazard ratio to a row
        with the average predictors, or with ``times`` the probability of surviving beyond each.

        Parameters
        ----------
        new : table or array_like
            Columns are matched by name, and by position only if they have no names. A Dask
            DataFrame gives a lazy one, and so does a Dask array if the fit was on Dask.
        interval : {"mean", "prediction"}
            What the interval is for: the mean, or in a linear model a new observation. That one
            comes from the residuals, weighted as in `weights`, and assumes no shape for them.
            It holds on average over new rows like the fitted ones, and row by row only if the
            errors have one distribution everywhere. Tails beyond the outermost residuals (at
            95%, of fewer than 39) are extrapolated.
        prob : float
            The probability of the interval.
        offset : str or array_like, optional
            The new rows' offset. It is read from ``new`` if the fit took it from a column.
        context : dict, optional
            Your own functions that the formula calls, by name. Only a loaded fit needs them.
        times : float or array_like, optional
            With ``family="cox"``, the times of the survival curves. Their intervals allow for the
            doubt about the baseline hazard too.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``lower`` and ``upper`` for each row, or for each row and class or time.
        """
        if not (isinstance(interval, str) and interval in ("mean", "prediction")):
            raise ValueError(f'interval must be "mean" or "prediction", not {interval!r}.')
        check_between("prob", prob, 0, 1)
        reach = self._new_errors.reach(prob) if interval == "prediction" else None
        draws, family = self._posterior.pooled, self._options.family
        return predict_any(
            self._design, family, draws, new, prob, offset, context, reach, times=times
        )

    def effects(
        self,
        variables: Any = None,
        *,
        scale: str = "difference",
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        data: Any = None,
        weights: Any = None,
        offset: Any = None,
        context: Mapping[str, Any] | None = None,
        vcov: str = "conditional",
        prob: float = 0.95,
        return_idata: bool = False,
    ) -> Any:
        """Estimate average marginal effects: how the average response changes with each variable.

        A variable is changed in every row and in every term that reads it. A quantile fit
        averages the rows' quantiles, and a fit of classes has a row for each class's probability.

        Parameters
        ----------
        variables : str, list or dict, optional
            Columns of the data; all that the predictors read if not given. A numeric one gives
            its slope, or the effect of one more if it is a count that the formula cuts into
            steps. A factor, or a column of zeros and ones, compares each level with the
            reference. ``{"age": (30, 60)}`` compares later values or levels with the first, and
            ``{"age": 10}`` adds 10 in each row.
        scale : {"difference", "ratio", "odds_ratio", "mean"}
            How two averages are compared; for a slope, the ratio is that per unit. After
            ``log(y) ~`` in any base, a ratio compares geometric means of ``y``. "mean" gives
            the averages themselves, at each level or value, as `plot_response` draws them.
        at : dict, optional
            A value, or several in turn, at which to hold other variables in every row.
        by : str or list, optional
            Columns whose groups of rows are averaged apart.
        data : table, optional
            Rows to average over, in place of the fitted ones. A fit on Dask needs some.
        weights, offset : str, float or array_like, optional
            Those of the rows. If not given they are read as in the fit, trials counting as
            weights. ``weights=1`` counts rows equally, and ``offset=0`` gives rates for one unit
            of exposure.
        context : dict, optional
            As in `predict`.
        vcov : {"conditional", "unconditional"}
            Whether the intervals are for the average over these very rows, or over the population
            that they were sampled from, with the fit's clusters, strata and weights.
        prob : float
            The probability of the intervals.
        return_idata : bool
            Whether to return the draws for ArviZ, as ``effect``, in place of the table.

        Returns
        -------
        pandas.DataFrame
            As from `summary`, with the ``median`` of ratios. What the data do not determine has
            NaN and a note, or is refused if it was asked for by name.

        Examples
        --------
        >>> import pymc_bel as bel
        >>> fit = bel.fit("lpsa ~ lcavol * svi", bel.datasets.load_prostate(), random_seed=1)
        >>> fit.effects().index.tolist()
        ['lcavol', 'svi[1 - 0]']
        >>> fit.effects({"lcavol": (0, 2)}, by="svi").shape
        (2, 6)
        """
        report = self._effects(data, weights, offset, context, vcov).report(
            variables, scale, at, by
        )
        found = report.result(self._posterior, prob, return_idata)
        return found if return_idata or variables is not None else display.likeliest_first(found)

    def contrast(
        self,
        combinations: Any = None,
        *,
        exponentiate: bool = False,
        prob: float = 0.95,
        return_idata: bool = False,
    ) -> Any:
        """Estimate linear combinations of the coefficients, or their exponentials.

        Parameters
        ----------
        combinations : str, dict, list or array_like, optional
            Text such as ``"a - 2 * b"`` with the names in `summary`, a dict of weights, or a
            list of those; or a matrix with a column for the intercept and for each coefficient.
            Each coefficient alone if not given. One that left-out columns make unknowable is
            refused.
        exponentiate : bool
            Whether to take exponentials: the odds ratios of a logistic fit, the rate ratios of
            a Poisson one or the hazard ratios of a Cox one, with the other predictors held fixed.
            After ``log10(y) ~`` they are powers of ten.
        prob, return_idata
            As in `effects`.

        Returns
        -------
        pandas.DataFrame
            As from `effects`.

        Examples
        --------
        >>> import pymc_bel as bel
        >>> fit = bel.fit("lpsa ~ lcavol + lcp", bel.datasets.load_prostate(), random_seed=1)
        >>> bool(fit.contrast("lcavol - lcp")["lower"].item() > 0)
        True
        """
        family = self._options.family_record
        report = contrasts(self._design, family, self._posterior, combinations, exponentiate)
        return report.result(self._posterior, prob, return_idata)

    def overidentification(self) -> pd.Series:
        """Test whether the instruments, or the moments, agree with each other.

        With ``known``, ``proxies`` or ``suspect``, it tests that all hold, with no slack.

        Returns
        -------
        pandas.Series
            The ``statistic``, which is Hansen's J at the iterated GMM estimate, its ``df`` and its
            ``p_value``. A small p-value says that some instrument or moment is not valid.
        """
        update = self._posterior.update if self._design.outside is not None else None
        if update is None and not is_overidentified(self._design):
            raise ValueError(
                "There is nothing to test: the test needs more instruments than "
                "predictors, or more moments than parameters."
            )
        test: Misfit | None
        if update is not None:
            test = Misfit(update.misfit, update.freedom)
        elif self._sketch:
            test = misfit_of(self._sketch.normal)
        else:
            design, posterior = self._sampled
            stated = replace(posterior, update=None).likelihood(design, self._options)
            test = stated.overidentification
        if test is None:
            raise ValueError(
                f"Hansen's test needs more independent units than its {self._design.n_constraints} "
                "moments, and there are too few clusters for that. Use fewer instruments."
            )
        return pd.Series(test._asdict() | {"p_value": test.p_value}, name="overidentification")

    def plot_coefficients(
        self, ax: "Axes | None" = None, *, prob: float = 0.95, standardized: bool = False
    ) -> "Axes":
        """Plot posterior means with credible intervals, in grey where those include zero.

        Of very many coefficients under ``prior="spike_slab"``, it shows the most often included.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; new axes if not given.
        prob : float
            The probability of the intervals.
        standardized : bool
            Whether to draw in standardised units, where sizes compare, instead of the data's.

        Returns
        -------
        matplotlib.axes.Axes
        """
        posterior, first, unit = self._posterior, int(self._design.intercept), "Coefficient"
        shown = np.arange(len(self._design.names))
        if self._options.prior_record.exact_zeros and shown.size > plots.MOST_BARS:
            shown = plots.foremost(nonzero_shares(posterior.held).mean(axis=0)[first:])
        draws = np.concatenate(posterior.held[..., first + shown])
        if standardized and self._options.standardize:
            draws, unit = draws / posterior.scaling.units[shown], "Standardised coefficient"
        names = pd.Index(self._design.names)[shown]
        return plots.coefficients(
            draws, names, prob, unit, ax, len(self._design.names) - len(names)
        )

    def plot_response(
        self,
        x: Any,
        ax: "Axes | None" = None,
        *,
        at: Mapping[str, Any] | None = None,
        by: Any = None,
        data: Any = None,
        weights: Any = None,
        offset: Any = None,
        context: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        points: bool = True,
    ) -> "Axes":
        """Plot the average response against one variable: a curve and band, or points for levels.

        The numbers are those of ``effects(x, scale="mean")``.

        Parameters
        ----------
        x : str or dict
            The variable, or ``{name: values}`` to choose its values.
        ax : matplotlib.axes.Axes, optional
            Where to draw; new axes if not given.
        at, by, data, weights, offset, context, prob
            As in `effects`. Each group and each setting has its own curve.
        points : bool
            Whether to show the fitted rows as observed, 3,000 at most. They are not adjusted for
            the other variables, and are left out of classes, or if ``data`` or ``offset`` is given.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import pymc_bel as bel
        >>> fit = bel.fit("lpsa ~ lcavol * svi", bel.datasets.load_prostate(), random_seed=1)
        >>> len(fit.plot_response("lcavol", by="svi").lines)
        2
        """
        check_flag(points, "points")
        effects = self._effects(data, weights, offset, context)
        points = points and data is offset is self._design.outcome is None
        return plot_response(effects, x, at, by, prob, points, ax)

    def plot_validity(self, ax: "Axes | None" = None) -> "Axes":
        """Plot `validity` on ``ax`` or on new axes: each gap, and the probability that it holds."""
        if self.validity.empty:
            raise ValueError("The fit has no known figure and no suspect instrument to plot.")
        return plots.validity(self.validity, ax)

    def plot_weights(self, ax: "Axes | None" = None) -> "Axes":
        """Plot `weights` on ``ax`` or on new axes. Influential rows lie far from 1."""
        design = self._design
        repeats = design.weights if design.groups is None and design.weights is not None else 1.0
        unit = "Row" if design.groups is None else "Group"
        return plots.weights(self.weights * design.n_units / repeats, unit, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, **its data included**, to one NetCDF file that `load` reads.

        A fit on Dask has no rows to write, and the function of `fit_moments` is never written.
        A file already at ``path`` is replaced only once the new one is complete.
        """
        netcdf.write(path, self._design, self._options, self._posterior)

    @property
    def _sketch(self) -> Sketch | None:
        return self._design.sketch if isinstance(self._design, Rowless) else None

    @property
    def _sampled(self) -> tuple[Design, Posterior]:
        """Without any derived parameters."""
        return sampled_part(self._design), sampled_posterior(self._design, self._posterior)

    def _likelihood(self) -> Likelihood:
        design, posterior = self._sampled
        return posterior.likelihood(design, self._options)

    def _effects(
        self, data: Any, weights: Any, offset: Any, context: Any, vcov: str = "conditional"
    ) -> Effects:
        draws = self._posterior.pooled
        kind = Effects if self._design.outcome is None else ClassEffects
        return kind(self._design, self._options, draws, data, weights, offset, context, vcov)

    @cached_property
    def _new_errors(self) -> NewErrors:
        return NewErrors.learn(self._design, self._options, self._posterior)

    def _reseeded(self, random_seed: Seed) -> Options:
        if random_seed is None:
            return self._options
        return replace(self._options, seed=as_seed(random_seed))

    @cached_property
    def _convergence(self) -> Convergence:
        zeros = self._options.prior_record.exact_zeros
        return diagnose(monitored(self._design, self._posterior)[0], zeros=zeros)

    @cached_property
    def _remarks(self) -> dict[str, Any]:
        return remarks(self._design, self._options, self._posterior)

    def _heading(self) -> list[str]:
        return display.fit_heading(
            self._design, self._options, self._posterior, self.gamma, self._convergence
        )

    def _table(self) -> display.RoundedFrame:
        table = self.summary()
        if "inclusion" not in table:
            return table
        return display.abridged(table, table["inclusion"].to_numpy() > 0.5, ".summary()")

    def __repr__(self) -> str:
        return display.as_text(self._heading(), self._table())

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), self._table())

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies for other processes leave the cached PyMC model behind.
        return type(self), (self._design, self._options, self._posterior)
