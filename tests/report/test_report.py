import csv
import io
import os
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from support import sweep
from synthetic import fabricate

import ncpl
from ncpl.report import formats
from ncpl.report.page import Report

NASTY = "=<img src=x onerror=document.title=1>$\\input{a}&_%"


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
    return {plot.name: plot for plot in Report(ncpl.load_runs(store)).plots}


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
    assert command("train", *words[2:], "wandb.mode=disabled", "hardware.workers=0")[0] == 0
    assert "=fig3" not in command(*figures)[1]
    assert pd.read_csv(tmp_path / "out/fig3.csv")["curve"].nunique() == 3
    assert "-m experiment=paper" in command("figures", "--store", tmp_path / "none")[1]


def test_the_theory_figure_checks_the_bound_on_real_runs(store):
    theorem = ["problem=quadratic", "optimizer=agda", "optimizer.stepsizes=theorem"]
    runs = sweep(store, *theorem, "problem.kappa=20,200,2000", "steps=2")
    runs += sweep(store, *theorem, "protocol=text", "problem.sigma=1", "steps=100,300", "seed=0,1")
    table = next(plot for plot in Report(runs).plots if plot.name == "theory").render()[1]
    assert table["fitted"].iloc[0] == pytest.approx(2, abs=0.05)
    checked = table[table["panel"] == "Theorem 1"]
    assert checked["y"].tolist() == pytest.approx([0.25, 0.25], rel=0.1)  # x has barely moved.
    assert (checked["y"] < checked["bound"]).all()


def test_users_text_stays_text_in_csv_and_latex():
    table = pd.DataFrame({"name": [NASTY, "[κ]"], "score": [-1.5, 2]})
    assert list(csv.reader(io.StringIO(formats.to_csv(table))))[1] == [f"'{NASTY}", "-1.5"]
    row = formats.to_latex(table).splitlines()[4]
    assert "\\input" not in row
    assert (row.count("&"), row.count("\\&"), row.count("\\%"), row.count("\\$")) == (2, 1, 1, 1)
    assert formats.to_latex(table).isascii()


@pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("CI"), reason="needs chromium"
)
def test_the_page_works_offline_in_a_browser(command, store, tmp_path):
    fabricate(
        store,
        ["optimizer=agda,smoothed_agda", "seeds=fresh"],
        lambda c: -1 - 9 * ("p" in c["optimizer"]),
    )
    named = [f"{key}='{NASTY}'" for key in ("problem.name", "optimizer.name")]
    sweep(
        store,
        "problem=sine",
        *named,
        f"wandb.tags=['{NASTY}']",
        "optimizer.tau1=0.01,9",
        "steps=30",
    )
    assert command("report", "--store", store, "--out", tmp_path)[0] == 0
    assert pd.read_csv(tmp_path / "claims.csv")["verdict"][0] == "holds"
    assert "holds" in (tmp_path / "claims.tex").read_text()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests, errors = browser.new_context(offline=True).new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "index.html").as_uri())
        assert page.locator("h2").first.inner_text() == "Claims"
        assert page.locator("#claims .verdict").first.inner_text() == "holds"
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1400] * 3

        page.fill("input[data-table=runs]", "onerror diverged")
        assert page.locator("#runs tbody tr:visible td").nth(1).inner_text() == NASTY
        assert page.inner_text("#runs-count") == "1 of 42 rows"
        page.fill("input[data-table=runs]", "wgan")
        firsts = []
        for _ in range(2):
            page.click("#runs th:has-text('score')")
            firsts.append(page.locator("#runs tbody tr:visible td").nth(8).inner_text())
        assert firsts == ["−10.00", "−1.00"]
        assert page.title() == "ncpl report"
        assert not errors
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
