"""The result of selecting variables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_bel._results import display, plots
from pymc_bel._selection.rules import Verdict
from pymc_bel._utils.arguments import check_count
from pymc_bel._utils.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Selection:
    """The variables that a rule kept. `Fit.select` and `select` return one.

    Attributes
    ----------
    rule : str
        The rule's name.
    selected : list
        The names of the kept coefficients, without any classes' intercepts.
    coef : pandas.Series
        Every coefficient in the data's units, zero where dropped.
    intercept : float
        The intercept that goes with them; zero if there is none, or for a model block.
    sign : pandas.Series
        The probability of each coefficient's more likely sign. It says how sure a variable is
        under the rules "sign" and "spike_slab", whose prior allows exact zeros.
    fdr : float or None
        For the rule "sign": the expected share of false signs among those kept for their sign.
    threshold : float, pandas.Series or None
        What the size of a posterior mean had to exceed, in standardised units if the fit was
        standardised. The rule "interval" sets one for each coefficient: the distance from its
        mean to the end of its interval that faces zero. "sign" and "spike_slab" have none.
    cv : pandas.DataFrame or None
        For the rule "cv", at each threshold tried: the held-out ``loss``, its standard error
        ``se`` and the number of coefficients ``kept``.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> fit = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1)
    >>> selection = fit.select(threshold=0.4)
    >>> selection.selected
    ['lcavol']
    >>> float(selection.coef["age"])
    0.0
    """

    def __init__(
        self,
        rule: str,
        names: pd.Index,
        verdict: Verdict,
        coef: Array,
        intercept: float = 0.0,
        predict: Callable[..., pd.DataFrame] | None = None,
        grounds: Sequence[str] | None = None,
        intercepts: int = 0,
    ) -> None:
        self._kept, self._included, threshold, self.cv, signs, self._reasons, self.fdr = verdict
        self._predict, self._grounds = predict, grounds or ()
        self.sign = pd.Series(signs, index=names, name="sign")
        self.rule, self._candidates = rule, len(names) - intercepts
        self.selected = names[self._kept][intercepts:].tolist()
        self.coef = pd.Series(coef, index=names, name="coef")
        self.intercept = intercept
        self.threshold = (
            pd.Series(threshold, index=names, name="threshold")
            if isinstance(threshold, np.ndarray)
            else threshold
        )

    @cached_property
    def inclusion(self) -> pd.Series:
        """The share of the draws in which each coefficient is not zero, or passes its threshold."""
        return pd.Series(self._included.mean(axis=0), index=self.coef.index, name="inclusion")

    def subsets(self, top: int = 10) -> pd.DataFrame:
        """List the subsets that the draws give most often.

        Parameters
        ----------
        top : int
            How many to list at most.

        Returns
        -------
        pandas.DataFrame
            Each subset's ``variables`` (a tuple), ``size`` and ``probability``, most probable
            first.
        """
        check_count(top, "top", 1)
        patterns, counts = np.unique(
            np.packbits(self._included, axis=1), axis=0, return_counts=True
        )
        patterns = np.unpackbits(patterns, axis=1, count=len(self.coef)).view(bool)
        order = np.lexsort((patterns.sum(axis=1), -counts))[:top]
        return pd.DataFrame(
            {
                "variables": [tuple(self.coef.index[pattern]) for pattern in patterns[order]],
                "size": patterns[order].sum(axis=1),
                "probability": counts[order] / len(self._included),
            }
        )

    def predict(
        self,
        new: Any,
        *,
        prob: float = 0.95,
        offset: Any = None,
        context: Mapping[str, Any] | None = None,
        times: Any = None,
    ) -> pd.DataFrame:
        """Predict as `Fit.predict` does, from the kept variables.

        ``new`` needs only the columns that those read, unless it has no names. The intervals are
        for the mean, and take the selection as given; for a new observation use the fit's own
        ``interval="prediction"``.
        """
        if self._predict is None:
            raise TypeError(
                "This selection comes from a model block, whose form it does not know. "
                "Compute predictions from its .coef."
            )
        return self._predict(new, prob, offset, context, times=times)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot how sure each variable is, on ``ax`` or on new axes; of very many, the surest."""
        label = "inclusion" if self.threshold is None else "passing the threshold"
        shown = None if self.rule == "interval" else label  # It has no one threshold.
        return plots.certainty(self.sign, self.inclusion, shown, self._kept, ax)

    def plot_cv(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the held-out loss against the threshold, on ``ax`` or on new axes."""
        if self.cv is None or self.threshold is None:
            raise ValueError(f"The rule {self.rule!r} has no such curve. Use select('cv').")
        return plots.loss_curve(self.cv, self.threshold, ax)

    def _parts(self) -> tuple[list[str], display.RoundedFrame]:
        title = f"Selected {len(self.selected)} of {self._candidates} by the rule {self.rule!r}"
        if isinstance(self.threshold, float):
            title += f" (threshold {self.threshold:.3g})"
        heading = [title, *self._grounds]
        if self.intercept:
            heading.append(f"Intercept: {display.number(self.intercept)}")
        columns = {"selected": self._kept, "coef": self.coef.array}
        columns |= {"inclusion": self.inclusion.array, "sign": self.sign.array}
        if self._reasons is not None and set(self._reasons) - {"", "sign"}:
            columns["kept as"] = np.where(self._reasons == "sign", "", self._reasons)
        table = display.RoundedFrame(columns, index=self.coef.index.rename(None))
        return heading, display.abridged(table, self._kept, ".sign and .inclusion")

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())
