"""Which runs a table and its figure take, and how the table writes them."""

import math
import shutil
import subprocess

import pandas as pd
import pytest
from support import own_problem, sweep
from synthetic import fabricate

import ncpl
from ncpl.errors import InputError
from ncpl.paper import verdicts
from ncpl.report.page.report import Report
from ncpl.report.runs.metrics import is_tied
from ncpl.report.tables import digits

GRID = ["problem=quadratic", "optimizer=agda,gda", "optimizer.tau1=0.1,0.2,0.3", "seed=0"]
WINNERS = ["problem=quadratic", "optimizer=agda,gda", "optimizer.tau1=0.2"]


def level(config):
    """τ₁=0.2 wins on seed 0, and is far worse than its rivals' scores there on the other seeds."""
    if config["seed"]:
        return -config["seed"] / 100 - (config["optimizer"]["name"] == "agda")
    return -9 if config["optimizer"]["tau1"] == 0.2 else -8


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    store = tmp_path_factory.mktemp("tables")
    fabricate(store, GRID, level)
    fabricate(store, [*WINNERS, "seed=1,2,3"], level)
    fabricate(store, [*WINNERS, "optimizer=agda", "seed=4"], level)
    fabricate(store, [*GRID, "optimizer=gda", "rows=50"], level)  # The same settings again.
    return store


def test_the_leaderboard_a_table_and_a_figure_take_the_same_runs(folder, tmp_path, capsys):
    table = ncpl.table(store=folder)
    assert "Left out: seed 4" in capsys.readouterr().err
    assert "200 gradient calls, on 3 held-out seeds (1–3)" in table.caption
    assert "best of 3 settings, chosen on seed 0" in table.caption
    mean = sum(10 ** (-seed / 100) for seed in (1, 2, 3)) / 3
    assert table.data["mean"].tolist() == pytest.approx([mean / 10, mean])
    assert table.data["mark"].tolist() == ["best", ""]

    board = Report(ncpl.load_runs(folder)).tables["leaderboard"].data
    assert board["mean"].tolist() == table.data["mean"].tolist()
    assert set(board["settings tried"]) == {3}
    assert set(board["seeds"]) == {"3 seeds, held out"}

    ncpl.plot(store=folder, out=tmp_path / "curves")
    ends = pd.read_csv(tmp_path / "curves.csv").query("step == 100")
    assert ends["log10"].tolist() == pytest.approx([-1.02, -0.02])
    assert set(ends["seed_list"]) == set(table.data["seed_list"]) == {"1–3"}
    assert set(ncpl.table(store=folder, seeds="tuning").data["seed_list"]) == {"0"}


def test_longer_runs_are_cut_at_the_budget_even_if_they_diverge_later(store):
    words = ["problem=quadratic", "optimizer=agda,gda"]
    fabricate(store, words, lambda c: None if c["optimizer"]["name"] == "gda" else -9)
    assert ncpl.table(store=store).text.iloc[1].tolist() == ["GDA", "diverged"]
    early = ncpl.table(store=store, budget="step=45", metric="distance", log=True)
    assert early.data["mean"].tolist() == pytest.approx([-4.5, 6.5])
    assert "at 45 steps" in early.caption
    assert ncpl.plot(store=store, budget=90).axes[0].lines[0].get_xdata()[-1] == 45


def test_a_cheap_method_sets_the_budget_and_a_brief_try_does_not(store):
    words = "problem=sine", "optimizer.tau1=0.001", "optimizer.tau2=0.001", "steps=24"
    runs = sweep(store, *words, "optimizer=agda")
    runs += sweep(store, *words, "optimizer=multi_gda", "optimizer.y_steps=47")
    runs += sweep(store, *words, "optimizer=gda", "steps=1")
    data = ncpl.table(store=runs).data.set_index("optimizer")
    assert data["budget_gradient_calls"].to_dict() == {"agda": 48, "multi_gda": 48, "gda": 2}


def test_runs_with_a_budget_are_compared_at_it_wherever_they_end(store):
    words = "problem=sine", "optimizer=agda,multi_gda", "gradient_calls=30"
    runs = sweep(store, *words)
    runs += sweep(store, *words, "optimizer=agda", "gradient_calls=40")
    assert sorted(run.summary["gradient_calls"] for run in runs) == [22, 30, 40]
    (board,) = Report(runs).boards
    assert (board.comparison.brief, board.comparison.notes) == ("1 seed, 30 gradient calls", [])
    assert [entry.settings_tried for entry in board.entries] == [1, 1]


def test_a_closing_criterion_at_another_budget_is_not_ranked(store, tmp_path):
    body = 'criterion = "error"\ndef summary(self, x, y):\n    return {"error": x.norm()}'
    words = "problem=own", "optimizer=agda,gda,extragradient", "steps=2"
    runs = sweep(store, *words, config_dir=own_problem(tmp_path, body))
    board = Report(runs).tables["leaderboard"].text
    assert board[["rank", "method", "gradient calls"]].iloc[2].tolist() == ["", "Extragradient", 8]
    assert ncpl.table(store=runs).text.iloc[2, 1].endswith("†")
    assert "†" not in ncpl.table(store=runs, budget="step").markdown


def test_an_accuracy_is_an_accuracy_and_a_seed_without_one_is_lost(store, tmp_path):
    body = """
        criterion, higher_is_better = "accuracy", True

        def start(self, seed):
            return torch.zeros(2), torch.zeros(2) + seed

        def objective(self, x, y, sample):
            return (x * x - 0 * y).sum()

        def metrics(self, x, y):
            return {"accuracy": torch.where(y[0] == 2, torch.nan, 0.52 + y[0] / 1000)}
        """
    words = "problem=own", "optimizer=agda", "seed=0,1,2", "steps=3"
    runs = sweep(store, *words, config_dir=own_problem(tmp_path, body))
    assert ncpl.table(store=runs).text.iloc[0, 1] == "0.52050 ± 0.00071 (2/3)"
    assert ncpl.table(store=runs, percent=True, digits=1).text.iloc[0, 1] == "52.0 ± 0.1 (2/3)"
    assert Report(runs).tables["leaderboard"].text["seeds"][0] == "1 of 3 seeds unscored"
    figure = ncpl.plot(store=runs)
    assert figure.legends[0].get_texts()[0].get_text() == "AGDA (1/3 unscored)"
    means = [line for line in figure.axes[0].lines if line.get_linewidth() > 1]
    assert means[-1].get_ydata() == pytest.approx(0.5205)
    assert verdicts.lead(runs, runs).both_diverged == 1


def test_two_classes_under_one_name_are_two_methods(store, tmp_path):
    (tmp_path / "twins.py").write_text(
        "from ncpl.optim.rules import AGDARule\nclass A(AGDARule): pass\nclass B(AGDARule): pass\n"
    )
    (tmp_path / "optimizer").mkdir()
    for name in "AB":
        text = f"_target_: twins.{name}\nname: mine\ntau1: 0.01\ntau2: 0.1\n"
        (tmp_path / f"optimizer/{name.lower()}.yaml").write_text(text)
    runs = sweep(store, "problem=sine", "optimizer=a,b", "steps=2", config_dir=tmp_path)
    table = ncpl.table("optimizer=mine", store=runs, columns="tried").text
    assert table[["Method", "Tried"]].to_numpy().tolist() == [["mine (A)", "1"], ["mine (B)", "1"]]
    assert len(Report(runs).boards[0].entries) == 2


@pytest.mark.parametrize(
    ("cells", "decimals", "expected"),
    [
        ([(-0.2812, 0.0004)], None, ["−0.28120 ± 0.00040"]),
        ([(-0.2812, 0.0004)], 2, ["−0.28 ± 0.0004"]),
        ([(0.28, 1e-17), (0, 0)], None, ["0.280 ± 1e−17", "0.000 ± 0"]),
        ([(1234.5, 321), (math.nan, math.nan)], None, ["1234 ± 321", ""]),
        (
            [(0.91, 0.013), (0.95, 0.004), (0.9, 0.2)],
            3,
            ["0.910 ± 0.013", "0.950 ± 0.004", "0.900 ± 0.200"],
        ),
        ([(3.21e-5, 4.2e-6), (2e-320, math.nan)], None, ["(3.21 ± 0.42)e−5", "2.00e−320"]),
    ],
)
def test_digits_follow_the_spread(cells, decimals, expected):
    assert digits.written(cells, decimals) == expected


@pytest.mark.parametrize(("gap", "tied"), [(2.4, True), (2.6, False)])
def test_ties_are_those_of_a_paired_t_test(gap, tied):
    best = {0: 10, 1: 50, 2: 90}
    ours = {seed: value - gap - (seed - 1) for seed, value in best.items()}
    assert is_tied(ours, best, 1, False) == tied  # The limit is 4.303 / √3 = 2.484.


def test_columns_are_chosen_and_the_latex_compiles(folder, command, tmp_path):
    columns = ["--columns", "optimizer.tau1,seeds", "--metric", "grad_norm", "--spread", "none"]
    code, output = command("table", "--store", folder, *columns, "--out", tmp_path / "a.tex")
    assert code == 0
    assert ["AGDA", "0.2", "3", "**0.191**"] in [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in output.splitlines()
    ]
    assert [file.name for file in tmp_path.glob("[!.]*")] == ["a.tex"]
    across = ncpl.table(store=folder, x="optimizer.tau1", columns="setting", out=tmp_path / "b")
    assert (across.text.shape, across.text.iloc[0, 4]) == ((2, 7), "1.00e−9")
    with pytest.raises(InputError, match="did you mean distance"):
        ncpl.table(store=folder, columns="distanse")
    if shutil.which("pdflatex"):
        page = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}"
        (tmp_path / "page.tex").write_text(page + r"Text \input{a}\input{b}\end{document}")
        log = subprocess.check_output(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path)
        assert b"Overfull" not in log
