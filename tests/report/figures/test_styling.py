"""What a user asks of a figure, on the command line and afterwards."""

import copy
import io
import pickle
import warnings
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.colors import to_hex
from matplotlib.image import imread
from synthetic import fabricate

import ncpl
from ncpl.errors import InputError

TUNED = "optimizer.tau1=0.1", "optimizer.tau2=1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Of Smoothed-AGDA's keys, AGDA lacks p. A larger p or τ₁ is better."""
    store = tmp_path_factory.mktemp("styling")

    def level(config):
        return -10 * config["optimizer"]["tau1"] - config["optimizer"].get("p", 0)

    def accuracy(config):
        return config["optimizer"]["tau1"]

    grid = ["problem=quadratic", "optimizer.tau1=0.1,0.2", "optimizer.tau2=0.5,1"]
    fabricate(store, [*grid, "optimizer=agda"], level, accuracy=accuracy)
    smoothed = ["problem=quadratic", *TUNED, "optimizer=smoothed_agda", "optimizer.p=1,2"]
    fabricate(store, smoothed, level, accuracy=accuracy)
    return store


@pytest.fixture(scope="module")
def runs(folder):
    return ncpl.load_runs(folder)


def ends(figure):
    return {line.get_label(): y for line in figure.axes[0].lines for y in line.get_ydata()}


def test_an_ablation_keeps_its_baseline(runs):
    expected = {"AGDA": -1, "Smoothed-AGDA, p=1": -2, "Smoothed-AGDA, p=2": -3}
    assert ends(ncpl.plot(*TUNED, store=runs, by="optimizer.p")) == pytest.approx(expected)
    against = ends(ncpl.plot(*TUNED, store=runs, x="optimizer.p"))
    assert (against["AGDA"], against["Smoothed-AGDA"]) == pytest.approx((-1, -3))
    table = ncpl.table(*TUNED, store=runs, by="optimizer.p", log=True)
    assert table.data["mean"].tolist() == pytest.approx([-1, -2, -3])
    assert table.text["p"].tolist() == ["–", "1", "2"]
    assert table.data["optimizer.p"].isna().tolist() == [True, False, False]


def test_several_keys_give_a_line_of_its_own_look_for_each_combination(runs):
    figure = ncpl.plot("optimizer=agda", store=runs, by="optimizer.tau1,optimizer.tau2")
    assert ends(figure)["τ₁=0.2, τ₂=0.5"] == pytest.approx(-2)
    assert len({to_hex(line.get_color()) for line in figure.axes[0].lines}) == 4


def test_limits_labels_colours_and_svg_from_the_command(command, folder, tmp_path):
    words = ["--xlim", "10", "auto", "--ylim", "-2.5", "0", "--color", "agda=#ABCDEF"]
    words += ["--label", r"agda=$\bar x$, a=$1", "--label", "step=iteration"]
    code, output = command("plot", "--store", folder, *words, "--out", tmp_path / "g.svg")
    assert (code, "g.svg, .pdf, .png and .csv" in output) == (0, True)
    svg = (tmp_path / "g.svg").read_text("utf-8")
    assert ElementTree.fromstring(svg).tag.endswith("svg")
    assert all(part in svg for part in ("#abcdef", "iteration", r"$\bar x$, a=\$1", "−2.5"))
    assert pd.read_csv(tmp_path / "g.csv")["optimizer"][0] == "agda"


def test_a_line_is_named_by_its_values(runs):
    wishes = {"labels": {0.1: "small", "optimizer.tau1": "η"}, "colors": "0.2=red"}
    figure = ncpl.plot("optimizer=agda", store=runs, by="optimizer.tau1", xlim=(5, 50), **wishes)
    small, large = figure.axes[0].lines
    assert (small.get_label(), large.get_label(), large.get_color()) == ("small", "η=0.2", "red")
    assert figure.axes[0].get_xlim() == (5, 50)
    table = ncpl.table(store=runs, labels={"agda": "Ours", "distance": "gap"})
    assert (table.text.iloc[1, 0], table.text.columns[1]) == ("Ours", "gap ↓")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": "agda"}, "NAME=VALUE"),
        ({"labels": {"adga": "A"}}, "did you mean agda"),
        ({"colors": {"distance": "red"}}, "no line to colour distance"),
        ({"colors": {"agda": "bluish"}}, "bluish is no colour"),
        ({"ylim": (3, 1)}, "two rising numbers"),
        ({"ylim": (1,)}, "two ends"),
        ({"xlim": (0, 9), "log_x": True}, "above 0"),
        ({"xlim": (0, 9), "x": "optimizer"}, "lists values"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(runs, options, message):
    with pytest.raises(InputError, match=message):
        ncpl.plot(store=runs, **options)


def test_the_best_cell_of_every_heat_map_is_yellow(runs):
    def yellow(store=runs, **options):
        keys = {"x": "optimizer.tau1", "y": "optimizer.tau2"}
        mesh = ncpl.plot("optimizer=agda", store=store, **keys, **options).axes[0].collections[0]
        return [to_hex(color) for color in mesh.get_facecolor()].index("#fde725")

    maximised = [copy.copy(run) for run in runs]
    for run in maximised:
        run.criterion, run.higher_is_better, run.log_score = "accuracy", True, False
        run.summary = run.summary | {"score": -run.summary["accuracy"]}
    assert [yellow(), yellow(maximised), yellow(metric="accuracy")] == [1, 1, 1]
    assert yellow(metric="accuracy", lower="accuracy") == 0


def test_the_figure_is_an_ordinary_one_whatever_the_matplotlibrc(runs):
    def pixels(figure):
        return imread(io.BytesIO(figure._repr_png_()[0]))

    usual = pixels(ncpl.plot(store=runs, linear=True))
    theirs = {"axes.formatter.use_mathtext": True, "text.usetex": True, "savefig.bbox": "tight"}
    with matplotlib.rc_context(theirs | {"axes.facecolor": "black", "lines.marker": "o"}):
        figure = ncpl.plot(store=runs, linear=True)
        assert (pixels(figure) == usual).all()
        assert matplotlib.rcParams["text.usetex"]
    axes = pickle.loads(pickle.dumps(figure)).axes[0]
    axes.set_yscale("log")
    axes.figure.draw_without_rendering()
    tick = axes.get_yticklabels()[2]
    assert ("10^" in tick.get_text(), tick.get_parse_math(), tick.get_size()) == (True, True, 7)
    assert 1e-4 < axes.get_ylim()[0] < 1e-3
    assert [text.get_text() for text in axes.legend().get_texts()] == ["AGDA", "Smoothed-AGDA"]
    with matplotlib.rc_context({"font.family": "serif"}):
        assert ncpl.plot(store=runs).axes[0].xaxis.label.get_family()[0] == "serif"


def test_letters_that_no_font_has_draw_one_plain_warning(runs, tmp_path, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        ncpl.plot(store=runs, labels={"agda": "平滑法", "step": "ℒ 𝔼 x̄ Метод"}, out=tmp_path / "f")
    assert capsys.readouterr().err.count("lack letters of 平滑法, which") == 1


def test_a_notebook_is_given_a_picture_and_a_table(runs):
    """A fresh kernel has only IPython's own formatters, as pyplot has not been imported."""
    shown = DisplayFormatter().format
    assert "image/png" in shown(ncpl.plot(store=runs))[0]
    html = shown(ncpl.table(store=runs, labels={"agda": r"<i> $\tau$"}))[0]["text/html"]
    assert all(part in html for part in ("<table", "<td>&lt;i&gt; τ</td>", "Results are at"))
