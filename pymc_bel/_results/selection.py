"""The result of selecting variables."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_bel._results import display, plots, set_display
from pymc_bel._selection.rules import Verdict
from pymc_bel._selection.sets.credible_sets import CredibleSet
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
        It does not count a variable that is kept to stand for one of the `sets`.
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
        find_sets: Callable[[], Sequence[CredibleSet]] | None = None,
    ) -> None:
        self._kept, self._included, threshold, self.cv, signs, self._reasons = verdict[:6]
        self.fdr, self._sets, self._find_sets = verdict.fdr, verdict.sets, find_sets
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
        shares = self._included.sum(axis=0) / self._included.shape[0]
        return pd.Series(shares, index=self.coef.index, name="inclusion")

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The 95% credible sets: groups of correlated variables of which at least one matters.

        Each row has the ``members`` (a list of names, the likeliest first), the ``probability``
        that at least one of them is not zero, and the ``purity``: the least absolute correlation
        between two members, which is at least 0.5. A variable that is sure by itself is a set of
        one. Coefficients that stay or go together are all listed, and unpenalised ones never are.

        Sets need a prior with exact zeros. So under a rule with a threshold they are those of the
        rule "sign", and are found when first asked for.

        Examples
        --------
        >>> import pymc_bel as bel
        >>> data = bel.datasets.load_prostate()
        >>> data["rounded"] = data["lcavol"].round(1)
        >>> sets = bel.fit("lpsa ~ .", data, random_seed=1).select().sets
        >>> [sorted(members) for members in sets["members"] if len(members) > 1]
        [['lcavol', 'rounded']]
        """
        if self._sets is not None:
            return set_display.table(self._sets, self.coef.index)
        if self._find_sets is None:
            raise ValueError(
                f"Credible sets need the model's likelihood, and the rule {self.rule!r} reads only "
                'its draws. Use bel.select(idata, "sign", model=model).sets.'
            )
        return set_display.table(self._find_sets(), self.coef.index)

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
        used = np.flatnonzero(self.inclusion)
        patterns, counts = np.unique(
            np.packbits(self._included[:, used].toarray(), axis=1), axis=0, return_counts=True
        )
        patterns = np.unpackbits(patterns, axis=1, count=used.size).view(bool)
        order = np.lexsort((patterns.sum(axis=1), -counts))[:top]
        return pd.DataFrame(
            {
                "variables": [tuple(self.coef.index[used[pattern]]) for pattern in patterns[order]],
                "size": patterns[order].sum(axis=1),
                "probability": counts[order] / counts.sum(),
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
        """Plot how sure each variable is, on ``ax`` or on new axes; of very many, the surest.

        Variables that share one effect share one bar, which is divided among them.
        """
        label = "inclusion" if self.threshold is None else "passing the threshold"
        shown = None if self.rule == "interval" else label  # It has no one threshold.
        shared = set_display.shared(self._sets or ())
        bars = set_display.bars(shared, self.coef.index, self._included)
        alone = set_display.labels(shared, len(self.coef)) == ""
        alone |= self._kept & (self._reasons != "stand-in")
        sign, inclusion = self.sign[alone], self.inclusion[alone]
        return plots.certainty(sign, inclusion, shown, self._kept[alone], bars, ax)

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
        shared = set_display.shared(self._sets or ())
        labels = set_display.labels(shared, len(self.coef))
        if self._reasons is not None and set(self._reasons) - {"", "sign"}:
            reasons = np.where(self._reasons == "sign", "", self._reasons)
            stands = (reasons == "stand-in") & (labels != "")
            columns["kept as"] = np.where(stands, "one of " + labels, reasons)
        if shared:
            columns["in"] = labels
        table = display.RoundedFrame(columns, index=self.coef.index.rename(None))
        table = display.abridged(table, self._kept, ".sign and .inclusion")
        notes = set_display.notes(shared, self.coef.index)
        table.attrs["notes"] = [*table.attrs.get("notes", ()), *notes]
        return heading, table

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())
