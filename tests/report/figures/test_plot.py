import copy

import numpy as np
import pandas as pd
import pytest
from support import sweep
from synthetic import fabricate

import ncpl
from ncpl.errors import InputError


def level(config):
    optimizer = config["optimizer"]
    if (optimizer["tau1"], optimizer["tau2"], config["seed"]) == (1, 1, 0):
        return None
    return -10 * optimizer["tau1"] - optimizer["tau2"] - config["seed"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    store = tmp_path_factory.mktemp("plots")
    grid = ["optimizer=agda,gda", "optimizer.tau1=0.1,1,0.02", "optimizer.tau2=0.5,1", "seed=0,1"]
    fabricate(store, ["problem=quadratic", *grid], level)
    fabricate(store, ["problem=quadratic", "optimizer=agda", "problem.kappa=100,2"], level)
    return store


def test_curves_have_a_line_for_each_value_at_its_best_setting(folder, command, tmp_path):
    words = ["optimizer=agda", "problem.kappa=10", "--by", "optimizer.tau1", "--store", folder]
    code, output = command("plot", *words, "--x", "gradient_calls", "--out", tmp_path / "a.1.pdf")
    assert (code, "the best of 2 settings" in output) == (0, True)
    assert {file.name for file in tmp_path.glob("[!.]*")} == {"a.1.pdf", "a.1.png", "a.1.csv"}
    ends = pd.read_csv(tmp_path / "a.1.csv").query("gradient_calls == 200")
    assert ends["optimizer.tau1"].tolist() == [0.02, 0.1, 1]
    assert ends["log10"].tolist() == pytest.approx([-1.7, -2.5, -11])  # Not the one that diverged.


def test_a_score_against_a_key_and_a_heat_map_of_two(folder, tmp_path):
    filters = "problem.kappa=10", "optimizer.tau2=1"
    figure = ncpl.plot(*filters, store=folder, x="optimizer.tau1")
    axes = figure.axes[0]
    assert axes.lines[0].get_xydata() == pytest.approx(
        np.array([[0.02, -1.7], [0.1, -2.5], [1, -12]])
    )
    assert (axes.get_xscale(), axes.get_ylabel()) == ("log", "score: log₁₀ squared distance")
    assert figure.legends[0].get_texts()[0].get_text() == "AGDA (1/6 diverged)"

    axes = ncpl.plot(filters[0], store=folder, x="optimizer.tau1", y="optimizer.tau2").axes[1]
    cells = {text.get_position(): text.get_text() for text in axes.texts}
    assert axes.get_title() == "GDA"
    assert (cells[2.5, 0.5], cells[2.5, 1.5], len(cells)) == ("−11", "1/2\ndiverged", 6)


@pytest.mark.parametrize(
    ("filters", "options", "message"),
    [
        ([], {}, r"differ in problem.kappa .* --by problem.kappa"),
        (["problem.kappa=10"], {"by": "optimizer.tau1"}, r"differ in optimizer \(agda, gda\)"),
        (["problem.kappa=10"], {"metric": "distanse"}, "did you mean distance"),
        ([], {"by": "problem.kapa"}, "did you mean problem.kappa"),
        ([], {"y": "distance"}, "--metric distance"),
        (["problem.kappa=10"], {"x": "epoks"}, "no curve epoks"),
        (["problem.kappa=10"], {"budget": 900}, "longest ends at 200 gradient calls"),
        (["problem.kappa=10"], {"budget": "distance"}, "no counter distance"),
        (["problem.kappa=10"], {"seeds": "held-out"}, "no held-out seeds"),
        ([], {"budget": "step=-1"}, "Give a number"),
        ([], {"width": "wide"}, "column, page"),
        (["seed=9"], {}, "No run"),
    ],
)
def test_a_figure_that_would_mislead_is_refused(folder, filters, options, message):
    with pytest.raises(InputError, match=message):
        ncpl.plot(*filters, store=folder, **options)


@pytest.fixture(scope="module")
def runs(folder):
    return [run for run in ncpl.load_runs(folder) if run.config["problem"]["kappa"] == 10]


def test_metrics_are_panels_over_any_column_with_one_legend(runs):
    figure = ncpl.plot(
        "optimizer.tau1=0.1", store=runs, metric="distance,grad_norm", x="grad_y_norm"
    )
    assert (len(figure.axes), len(figure.legends), figure.get_figwidth()) == (2, 1, 6.75)
    assert figure.legends[0].get_title().get_text() == "2 tuning seeds, 200 gradient calls"
    ends = np.array([axes.lines[0].get_xydata()[-1] for axes in figure.axes])
    assert ends == pytest.approx(np.array([[0.0055, -2.5], [0.0055, -2.5 + np.log10(2)]]))


def test_seeds_whose_rows_differ_meet_at_equal_work(runs):
    pair = [copy.copy(run) for run in runs if run.setting == runs[0].setting]
    for run, calls in zip(pair, ([0, 100, 200], [0, 40, 80, 200]), strict=True):
        columns = dict.fromkeys(["gradient_calls", "distance"], np.array(calls))
        run.history = pd.DataFrame({"step": range(len(calls)), **columns})
    x, y = ncpl.plot(store=pair, x="gradient_calls", linear=True).axes[0].lines[0].get_data()
    assert (x[-1], y.tolist()) == (200, x.tolist())


@pytest.mark.parametrize(("count", "width"), [(2, "column"), (27, "column"), (27, "page")])
def test_the_legend_fits_and_leaves_the_data_their_room(runs, count, width):
    methods = [copy.copy(runs[0]) for _ in range(count)]
    for number, run in enumerate(methods):
        name = f"A method, no. {number}"
        run.config = run.config | {"optimizer": run.config["optimizer"] | {"name": name}}
        run.settings, run.setting = run.settings | {"optimizer.name": name}, name
    figure = ncpl.plot(store=methods, width=width)
    legend, axes = figure.legends[0].get_window_extent(), figure.axes[0].get_tightbbox()
    assert len(figure.legends[0].get_texts()) == count
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert legend.y1 <= axes.y0
    assert legend.height <= 0.2501 * figure.bbox.height


def test_a_halving_search_is_drawn_against_the_lengths_of_its_trials(store):
    words = "problem=sine", "optimizer=agda", "steps=9", "search=halving", "trials=9", "seed=0"
    sweep(store, *words, "refine.store_winners=false")
    drawn = ncpl.plot(store=store, trials=True).axes[0].lines[0]
    assert drawn.get_xdata().tolist() == ncpl.load_trials(store)["steps"].tolist()
    assert len(set(drawn.get_xdata())) > 1


def test_a_refining_search_is_drawn_and_its_trials_and_seeds_count(store):
    words = "problem=sine", "optimizer=agda", "steps=6", "search=refine", "trials=8", "seed=0"
    runs = sweep(store, *words, "confirm=three")
    caption = ncpl.table(store=runs).caption
    assert (
        "3 held-out seeds (1–2, 123). Each is the best of 8 settings, chosen on seed 0" in caption
    )
    trials = ncpl.load_trials(store)
    best = trials["score"].where(trials["lost"] == 0).cummin().ffill()
    drawn = ncpl.plot("optimizer=agda", store=store, trials=True).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, best)
    points = ncpl.plot(store=store, trials=True, x="optimizer.tau1", y="optimizer.tau2").axes[0]
    winner = trials.query("winner")[["optimizer.tau1", "optimizer.tau2"]]
    assert points.lines[-1].get_xydata().tolist() == winner.to_numpy().tolist()
    with pytest.raises(InputError, match="no searched key"):
        ncpl.plot(store=store, trials=True, x="optimizer.p")
