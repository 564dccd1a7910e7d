import numpy as np
import pandas as pd
import pytest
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
    assert (code, "the best setting is drawn" in output) == (0, True)
    assert {file.name for file in tmp_path.iterdir()} == {"a.1.pdf", "a.1.png", "a.1.csv"}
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
    assert figure.legends[0].get_texts()[0].get_text() == "AGDA, 1 of 6 runs diverged"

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
        (["seed=9"], {}, "No run"),
    ],
)
def test_a_figure_that_would_mislead_is_refused(folder, filters, options, message):
    with pytest.raises(InputError, match=message):
        ncpl.plot(*filters, store=folder, **options)
