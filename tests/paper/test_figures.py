import shlex

import numpy as np
import pandas as pd
import pytest
from support import QUIET, sweep
from synthetic import fabricate

import ncpl
from ncpl.commands import full_report


def level(config):
    optimizer = config["optimizer"]
    blows = optimizer.get("tau1") == 1 and config["seed"] < 2
    return (
        None
        if blows
        else -5 * optimizer.get("tau1", 0.1) - optimizer.get("tau2", 0) - config["seed"]
    )


@pytest.fixture(scope="module")
def plots(tmp_path_factory):
    store = tmp_path_factory.mktemp("paper")
    fabricate(store, ["experiment=paper"], level)
    fabricate(store, ["experiment=fig2", "protocol=text", "optimizer=agda"], level)
    for stray in ("seed=77", "steps=7", "problem.lam=1", "seeds=fresh"):
        fabricate(store, [stray], lambda config: 3)
    return {plot.name: plot for plot in full_report(ncpl.load_runs(store)).plots}


def test_figures_take_their_own_runs_and_no_strays(plots):
    sizes = {"fig1": 20, "fig2": 20, "fig3": 12, "fig4": 130, "fig5": 85, "fig6": 130, "fig7": 85}
    assert {name: len(plots[name].runs) for name in sizes} == sizes
    assert all(plots[name].complete for name in sizes)
    table = plots["fig1"].render()[1]
    last = table[(table["method"] == "smoothed_agda") & (table["metric"] == "distance")].iloc[-1]
    assert (last["log10"], last["std"]) == pytest.approx((-3, np.std(range(5), ddof=1)))
    assert "protocol=code, 5 seeds" in plots["fig1"].caption
    assert plots["fig3"].render()[1].groupby(["method", "batch", "curve"]).ngroups == 12


def test_an_unstated_setting_is_the_grids_best(plots):
    assert {tuple(run.cell.values()) for run in plots["fig2_text"].runs} == {(0.5, 1)}
    assert not plots["fig2_text"].complete


def test_diverged_seeds_are_counted_and_drawn(plots):
    figure, table = plots["fig4"].render()
    assert [t.get_text() for a in figure.axes for t in a.texts] == ["2 of 5 diverged"] * 5
    assert (
        table[table["curve"].str.contains("diverged")].groupby(["setting", "curve"]).ngroups == 10
    )
    cells = (
        plots["heatmap_wgan_linear"]
        .render()[1]
        .query("method == 'agda'")
        .set_index(["tau1", "tau2"])
    )
    assert (cells.index[cells["best"]].item(), cells.index[cells["stated"]].item()) == (
        (0.5, 1),
        (0.1, 0.5),
    )
    assert cells.loc[1, "diverged"].tolist() == [2] * 5


def test_with_runs_missing_it_draws_what_it_can_and_prints_the_command(command, store, tmp_path):
    sweep(store, "problem=robust_regression", "optimizer=agda", "seed=1", "steps=2")
    figures = ["figures", "--store", store, "--out", tmp_path / "out"]
    code, output = command(*figures)
    assert code == 0
    assert {file.suffix for file in tmp_path.glob("out/fig3.*")} == {".pdf", ".png", ".csv"}
    words = shlex.split(next(line for line in output.splitlines() if "fig3 steps=2" in line))
    assert command("train", *words[2:], *QUIET, "hardware.workers=0")[0] == 0
    assert "=fig3" not in command(*figures)[1]
    assert pd.read_csv(tmp_path / "out/fig3.csv")["curve"].nunique() == 3
    assert "-m experiment=paper" in command("figures", "--store", tmp_path / "none")[1]


def test_one_line_of_a_grid_makes_no_heat_map_and_no_appendix_figure(store):
    def drawn():
        return {plot.name for plot in full_report(ncpl.load_runs(store)).plots if plot.runs}

    fabricate(store, ["optimizer=agda,smoothed_agda,adam"], level)
    fabricate(store, ["optimizer=agda", "optimizer.tau1=0.01,0.05"], level)
    assert drawn() == {"fig1", "curves_wgan_linear"}
    fabricate(store, ["optimizer=agda", "optimizer.tau2=1"], level)
    assert drawn() == {"fig1", "curves_wgan_linear", "fig4", "heatmap_wgan_linear"}
