"""The pictures. Each function draws on the given axes, or on new ones, and returns them."""

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_bel._results.display import printable
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import require
from pymc_bel._utils.statistics import interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 0}
LABELLED_ROWS, LABELLED_PATHS = 5, 10
MOST_BARS = 40
NOISE = 0.02  # A weight moves this much by the Monte Carlo error of the posterior mean alone.
GOLDEN = 0.618034  # Its multiples spread points evenly, with no random numbers.


def _axes(ax: "Axes | None", height: float = 4.0) -> "Axes":
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plots")
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def _literal(name: Any) -> str:
    """Keep matplotlib from reading a name as mathematics."""
    return printable(str(name)).replace("$", r"\$")


def _legend_beside(ax: "Axes", handles: list[Any], names: list[str]) -> None:
    """Name each entry outright, since matplotlib passes over labels that start with "_"."""
    ax.legend(handles, names, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _more(hidden: int) -> str:
    return f" ({hidden:,} more not shown)" if hidden else ""


def coefficients(
    draws: Array, names: pd.Index, prob: float, unit: str, ax: "Axes | None", hidden: int = 0
) -> "Axes":
    lower, upper = interval(draws, prob)
    ax = _axes(ax, height=min(1.2 + 0.28 * len(names), 40))
    place = np.arange(len(names))
    colours = np.where((lower > 0) | (upper < 0), "C0", "0.55").tolist()
    ax.axvline(0, **GUIDE)
    ax.hlines(place, lower, upper, colors=colours, linewidth=2)
    ax.scatter(draws.mean(axis=0), place, c=colours, zorder=3)
    ax.set_yticks(place, [_literal(name) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlabel(f"{unit}: posterior mean and {100 * prob:g}% interval{_more(hidden)}")
    return ax


def validity(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    shown = table.iloc[np.sort(foremost(-table["probability"].to_numpy()))]
    ax = _axes(ax, height=max(1.2 + 0.28 * len(shown), 2.4))
    place, scores = np.arange(len(shown)), shown["gap"] / shown["se"]
    colours = np.where(shown["probability"] < 0.5, "C3", "C0").tolist()
    ax.axvspan(-2, 2, color="0.93", zorder=-1)
    ax.axvline(0, **GUIDE)
    ax.scatter(scores, place, c=colours, zorder=3)
    ax.set_yticks(place, [_literal(name) for name in shown.index])
    ax.set_ylim(len(shown) - 0.5, -0.5)
    ax.set_xlabel(f"Gap, in standard errors{_more(len(table) - len(shown))}")
    right = ax.secondary_yaxis("right")
    right.set_yticks(place, [f"{p:.2f}" for p in shown["probability"]])
    right.set_ylabel("Probability that it holds")
    return ax


def foremost(values: Array) -> np.ndarray:
    """Return the places of as many of the largest values as one picture can name."""
    return np.argsort(-values, kind="stable")[:MOST_BARS]


def certainty(
    sign: pd.Series,
    inclusion: pd.Series,
    meaning: str | None,
    kept: np.ndarray,
    sets: dict[str, Array],
    ax: "Axes | None",
) -> "Axes":
    """``sets`` has a label for each, and what each member adds to its probability."""
    names = [*map(_literal, sign.index), *("\n".join(map(_literal, x.split("\n"))) for x in sets)]
    lengths = np.append(sign, [parts.sum() for parts in sets.values()])
    kept = np.append(kept, np.ones(len(sets), bool))
    shown = foremost(kept + lengths / 2)
    single = shown < len(sign)
    heights = np.where(single, 1.0, 1.7)  # A set's label has two lines.
    place = np.cumsum(heights) - heights / 2 - 0.5
    ax = _axes(ax, height=1.7 + 0.24 * heights.sum())
    for part, colour, label in [
        (single & kept[shown], "C0", "Kept"),
        (~single, "C1", "At least one of a set"),
        (~kept[shown], "0.75", "Dropped"),
    ]:
        if part.any():
            ax.barh(place[part], lengths[shown[part]], 0.7, color=colour, label=label)
    for y, k in zip(place[~single], shown[~single] - len(sign), strict=True):
        ends = np.cumsum(list(sets.values())[k])[:-1]
        ax.vlines(ends, y - 0.35, y + 0.35, color="white", linewidth=0.8)
    marks: dict[str, Any] = {"color": "black", "markersize": 4, "clip_on": False}
    if meaning is not None and single.any():
        values = inclusion.to_numpy()[shown[single]]
        ax.plot(values, place[single], "D", label=f"Probability of {meaning}", **marks)
    ax.axvline(0.5, **GUIDE)
    ax.set_yticks(place, [names[j] for j in shown])
    what = "Probability of the sign" + ", or of the set" * bool(sets)
    ax.set(
        xlim=(0, 1), ylim=(heights.sum() - 0.5, -0.5), xlabel=what + _more(kept.size - shown.size)
    )
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 if sets else 3, frameon=False)
    return ax


def _label(ax: "Axes", text: str, point: tuple[float, float]) -> None:
    """Write beside a point, on the first side where no other label is."""
    ax.autoscale_view()
    taken = [other.get_window_extent() for other in ax.texts]
    label = ax.annotate(text, point, (0, 0), textcoords="offset points", fontsize="small")
    for rise, (shift, side) in product((2, -10, 14), [(4, "left"), (-4, "right")]):
        label.set(position=(shift, rise), horizontalalignment=side)
        if not label.get_window_extent().count_overlaps(taken):
            break


def weights(relative: pd.Series, unit: str, ax: "Axes | None") -> "Axes":
    ax = _axes(ax)
    values = relative.to_numpy()
    many = len(values) > 2000
    ax.axhline(1, **GUIDE)
    ax.plot(values, "o", markersize=1.5 if many else 4, rasterized=many)
    if even := np.abs(values - 1).max() < NOISE:
        ax.set(ylim=(1 - 5 * NOISE, 1 + 5 * NOISE), title="The weights are all but equal")
    for i in np.argsort(-np.abs(np.log(values)))[: 0 if even else LABELLED_ROWS]:
        _label(ax, _literal(relative.index[i]), (i, values[i]))
    ax.set(xlabel=f"{unit}, in the data's order", ylabel="EL weight, relative to equal weights")
    return ax


def loss_curve(curve: pd.DataFrame, chosen: float, ax: "Axes | None") -> "Axes":
    ax = _axes(ax)
    ax.errorbar(curve.index, curve["loss"], curve["se"], fmt="o-", ecolor="0.75", markersize=4)
    label = f"Chosen: {chosen:.3g}, which keeps {curve['kept'].loc[chosen]}"
    ax.axvline(chosen, color="C1", linestyle="--", label=label)
    ax.set(xlabel="Threshold", ylabel="Held-out loss and its standard error")
    ax.legend(loc="upper center", framealpha=1, edgecolor="none")
    return ax


def path(x: Array, coef: pd.DataFrame, xlabel: str, unit: str, ax: "Axes | None") -> "Axes":
    ax = _axes(ax)
    ax.axhline(0, **GUIDE)
    order = np.argsort(x)
    largest = np.argsort(-coef.abs().max().to_numpy())
    lines = ax.plot(x[order], coef.to_numpy()[order][:, largest], marker=".", markersize=4)
    for line in lines[LABELLED_PATHS:]:
        line.set(color="0.75", zorder=1)
    names = [_literal(name) for name in coef.columns[largest[:LABELLED_PATHS]]]
    _legend_beside(ax, lines[: len(names)], names)
    ax.set(xlabel=xlabel, ylabel=f"{unit}: posterior mean")
    return ax


def response(
    x: Array,
    curves: dict[str, Array],
    clouds: list[tuple[Array, Array]],
    ticks: pd.Index | None,
    labels: tuple[str, str],
    ax: "Axes | None",
) -> "Axes":
    """Draw each mean with its interval: as a curve, or at ``ticks`` as points, side by side."""
    ax, order = _axes(ax), np.argsort(x)
    lane = 0.0 if ticks is None else 0.6 / len(curves)
    dodges = lane * (np.arange(len(curves)) - (len(curves) - 1) / 2)
    lines = ax.get_legend_handles_labels()[0]
    for j, (name, bands) in enumerate(curves.items()):
        (mean, lower, upper), colour = bands[:, order], f"C{j}"
        style: dict[str, Any] = {"color": colour, "label": _literal(name), "zorder": 3}
        if ticks is None:
            ax.fill_between(x[order], lower, upper, color=colour, alpha=0.25, linewidth=0, zorder=2)
            lines += ax.plot(x[order], mean, **style)
        else:
            ax.vlines(x + dodges[j], lower, upper, color=colour, linewidth=2, zorder=3)
            lines += ax.plot(x + dodges[j], mean, "o", mec="white", markersize=7, **style)
    paired = len(clouds) == len(curves) > 1
    for j, (seen, y) in enumerate(clouds):
        jitter = (np.arange(len(y)) * GOLDEN % 1 - 0.5) * (0.7 * lane if paired else 0.4)
        seen = seen if ticks is None else seen + jitter + dodges[j] * paired
        colour = f"C{j}" if paired else "0.45"
        ax.scatter(seen, y, 9, colour, alpha=0.3, linewidths=0, zorder=1)
    if ticks is not None:
        slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
        crowded = len(ticks) * max(map(len, ticks)) > 9 * inches  # A legend may take some of them.
        ax.set_xticks(x, [_literal(tick) for tick in ticks], **slanted if crowded else {})
        ax.set_xlim(-0.5, len(ticks) - 0.5)
    if len(curves) > 1:
        _legend_beside(ax, lines, [str(line.get_label()) for line in lines])
    ax.set(xlabel=_literal(labels[0]), ylabel="\n".join(map(_literal, labels[1].split("\n"))))
    return ax
