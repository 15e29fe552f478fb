import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from benchmarks.studies import accuracy, methods, peers, reproduction
from benchmarks.studies.__main__ import main
from benchmarks.studies.runner import Runner
from benchmarks.studies.scenarios import SCENARIOS, Cell
from benchmarks.studies.scores import score, summarise

CELL = Cell("A", 200, 6)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_truth_is_what_least_squares_finds(scenario):
    data = Cell(scenario, 50_000, 8).data(0)
    method = peers.sample_mean if data.y is None else peers.ols
    assert_allclose(method(data)["coef"], data.truth, atol=0.15)


def test_the_peers_intervals():
    data = Cell("heteroskedastic", 2000, 6).data(0)
    model = sm.OLS(data.y, sm.add_constant(data.X))
    for method, keywords, covariance, tolerance in [
        (peers.ols, {}, "nonrobust", 1e-9),
        (peers.ols, {"robust": True}, "HC3", 1e-9),
        (peers.bayesian_lasso, {}, "nonrobust", 0.025),
    ]:
        result = method(data, **keywords)
        expected = model.fit(cov_type=covariance, use_t=True).conf_int()[1:].T
        assert_allclose([result["lower"], result["upper"]], expected, atol=tolerance)


def test_an_interrupted_run_resumes_and_workers_agree(tmp_path):
    first = Runner(2, folder=tmp_path).run("study", [CELL], {"ols": peers.ols})
    with (tmp_path / "study.jsonl").open("a") as file:
        file.write('{"scenario": "A", "n"')
    resumed = Runner(4, n_jobs=2, folder=tmp_path).run("study", [CELL], {"ols": peers.ols})
    pd.testing.assert_frame_equal(resumed.head(2), first)  # The times too: nothing ran twice.
    assert len((tmp_path / "study.jsonl").read_text().splitlines()) == 4
    assert_allclose(resumed["coef"][3], peers.ols(CELL.data(3))["coef"])


def test_scores_count_failures(tmp_path, capsys):
    answers = iter([[0, 2, 3, 4, 5, 1], [1, 2, 3, 4, 5, 0], ["not a number"]])
    given = {"given": lambda data: {"coef": np.array(next(answers), float)}}
    summary = summarise(score(Runner(3, folder=tmp_path).run("study", [CELL], given))).iloc[0]
    measures = ["mse_x1000", "true", "false", "f1", "f1_se", "exact", "data_sets", "failed"]
    assert summary[measures].tolist() == pytest.approx([1000 / 6, 4.5, 0.5, 90, 10, 50, 3, 1])
    assert "Failed" in capsys.readouterr().err


def test_every_method_finds_large_coefficients(tmp_path):
    runner = Runner(1, folder=tmp_path)
    others = {k: v for k, v in reproduction.REGRESSION_PEERS.items() if k != "scad"}
    ours = {"paper": methods.paper_regression, **accuracy.DEFAULT}
    rows = runner.run("study", [Cell("B", 500, 10)], ours | others)
    means = reproduction.mean_rows(runner, [Cell("mean_rho0.7", 500, 10)])
    summary = summarise(score(pd.concat([rows, means])))
    assert (summary["true"] == 5).all()
    assert (summary["mse_x1000"] < 60).all()
    assert reproduction.compare(summary).query("method == 'ols'")["paper"].tolist() == [18]


def test_factors_keep_the_order_of_their_dummies(tmp_path):
    grouped = {"grouped": lambda data: methods.with_prior(data, "group_lasso", factors=True)}
    rows = Runner(1, folder=tmp_path).run("study", [Cell("factors", 2000, 12)], grouped)
    assert_allclose(rows["mean"][0], rows["truth"][0], atol=0.7)


@pytest.mark.slow
def test_scad_leaves_large_coefficients_unshrunk():
    pytest.importorskip("skglm")
    data = Cell("A", 2000, 10).data(0)
    assert_allclose(peers.scad(data)["coef"][:5], peers.oracle(data)["coef"][:5], atol=0.02)


@pytest.mark.slow
def test_the_command_reproduces_the_prostate_intervals(tmp_path):
    main(["intervals", "--root", str(tmp_path)])
    table = pd.read_csv(tmp_path / "benchmarks/results/intervals_prostate.csv")
    table = table[table["method"] == "ols"]
    assert len(table) == 8
    assert_allclose(table[["lower", "upper"]], table[["paper_lower", "paper_upper"]], atol=0.011)
