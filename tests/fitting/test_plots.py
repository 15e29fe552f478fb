import sys

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from pymc_bel._results import plots


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_coefficients_show_the_summary(fit):
    given = plt.subplots()[1]
    assert fit.plot_coefficients(given, prob=0.9) is given
    table = fit.summary(0.9).iloc[1:]
    assert_allclose(
        np.array(given.collections[0].get_segments())[..., 0], table[["lower", "upper"]]
    )
    assert [label.get_text() for label in given.get_yticklabels()] == list(table.index)


def test_weights_name_the_influential_row(sparse):
    data = sparse.rename(index="r{}".format)
    data.loc["r7", ["c", "y"]] += [8, 12]
    with pytest.warns(bel.BELWarning, match="Row 'r7' dominates"):
        plain = bel.fit("y ~ .", data, gamma=100, likelihood="el", random_seed=1)
    assert plain.plot_weights().texts[0].get_text() == "r7"


def test_paths_and_curves(fit):
    path = fit.path([1, 10, 100])
    assert max(path.plot().lines[-1].get_xdata()) == 1
    assert_allclose(path.plot(against="gamma").lines[-1].get_xdata(), [1, 10, 100])
    selection = fit.select("cv")
    assert_allclose(selection.plot_cv().lines[0].get_ydata().astype(float), selection.cv["loss"])
    with pytest.raises(ValueError, match="no such curve"):
        fit.select().plot_cv()


def test_names_are_not_read_as_markup(sparse):
    X = sparse[["a", "b"]].set_axis([r"$\bad{$", "_b"], axis=1)
    fit = bel.fit_linear(X, sparse["y"], random_seed=1)
    for ax in [fit.plot_coefficients(), fit.path([1, 2]).plot()]:
        ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 2


def test_arviz_plots_the_draws(fit):
    for plot in [az.plot_trace, az.plot_forest]:
        plot(fit.idata, var_names=["beta"])
    assert len(plt.get_fignums()) == 2


def test_missing_matplotlib_names_the_extra(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plots\]"):
        fit.plot_coefficients()


def test_a_selection_shows_how_sure_each_variable_is(fit):
    selection = fit.select()
    ax = selection.plot()
    names = [label.get_text() for label in ax.get_yticklabels()]
    kept, dropped = ([bar.get_width() for bar in bars] for bars in ax.containers)
    assert set(names[: len(kept)]) == set(selection.selected)
    assert kept + dropped == selection.sign[names].tolist()


def test_the_names_of_neighbouring_rows_do_not_overlap():
    relative = pd.Series(np.ones(500)).rename("row {}".format)
    relative.iloc[[200, 201, 202, 203, 400]] = [1.5, 1.501, 1.5, 1.502, 0.5]
    ax = plots.weights(relative, "Row", None)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 5


def test_names_stay_text_in_legends_terminals_and_notebooks(sparse):
    levels = np.array(["$1", "$2\x1b[31m", "three\nlines\u202e"])[np.arange(200) % 3]
    data = sparse.assign(_g=levels).rename(columns={"y": "$y$\x07"})
    fit = bel.fit("`$y$\x07` ~ a + _g", data, chains=2, random_seed=1)
    ax = fit.plot_response("a", by="_g")
    ax.figure.canvas.draw()
    shown = [text.get_text() for text in ax.get_legend().get_texts()]
    assert shown == [r"_g=\$1", r"_g=\$2\x1b[31m", r"_g=three\nlines\u202e"]
    for report in [fit, fit.summary(), fit.select(prob=0.9), fit.effects("a", by="_g")]:
        assert r"$2\x1b[31m" in repr(report) and repr(report).replace("\n", "").isprintable()
        assert report._repr_html_().startswith('<div class="tex2jax_ignore mathjax_ignore">')
