import pytest
from support import ROOT, own_problem, sweep

import ncpl
from ncpl.display import CONF, checked, written_in
from ncpl.errors import InputError
from ncpl.report.looks import Looks
from ncpl.report.page.report import Report


def own_method(folder, name, yaml=""):
    (folder / "optimizer").mkdir(exist_ok=True)
    text = f"defaults: [agda, _self_]\nname: {name}\n{yaml}"
    (folder / f"optimizer/{name}.yaml").write_text(text)


@pytest.mark.parametrize("group", ["optimizer", "problem"])
def test_every_built_in_option_has_a_label_of_its_own(group):
    displays = written_in(CONF, group)
    assert len(displays) == len(list(CONF.glob(f"{group}/*.yaml")))
    assert len({checked(group, display)["label"] for display in displays.values()}) == len(displays)


def test_an_old_store_keeps_its_labels():
    runs = ncpl.load_runs(ROOT / "tests/stores/format1")
    assert "Smoothed-AGDA" in set(Report(runs).tables["leaderboard"].data["method"])
    assert Looks(runs).line("smoothed_agda") == {"color": "#D55E00", "linestyle": "-"}


def test_a_users_display_is_shown_and_is_no_part_of_identity(store, tmp_path):
    folder = own_problem(tmp_path, yaml="display: {label: Saddle, metrics: {grad_norm: slope}}")
    own_method(folder, "mine", "display: {label: My method, color: teal}")
    own_method(folder, "heir")
    own_method(folder, "other_heir")
    words = "problem=own", "optimizer=mine,heir,other_heir,agda", "steps=2"
    runs = sweep(store, *words, config_dir=folder)
    figure, _ = Report(runs).plots[0].render()
    drawn = figure.subfigs[0].legends[0].get_lines()
    lines = {line.get_label(): line.get_color() for line in drawn}
    assert set(lines) == {"My method", "heir", "other_heir", "AGDA"}
    assert (lines["My method"], lines["AGDA"], len(set(lines.values()))) == ("teal", "#0072B2", 4)
    assert figure.axes[0].get_ylabel() == "slope"

    own_method(folder, "mine", "display: {color: '#D55E00'}")  # Smoothed-AGDA's, which has no runs.
    assert Looks(runs).line("mine")["color"] == "#D55E00"

    own_method(folder, "mine", "display: {label: Renamed}")
    assert {run.id for run in sweep(store, *words, config_dir=folder)} == {run.id for run in runs}
    assert Looks(runs).method_name("mine") == "Renamed"
    (folder / "optimizer/mine.yaml").unlink()
    assert Looks(runs).method_name("mine") == "My method"


def test_a_class_with_a_field_called_display_keeps_it(store, tmp_path):
    body = "display: int = 0\ndef summary(self, x, y):\n    return {'got': self.display}"
    folder = own_problem(tmp_path, body, "display: 3")
    runs = sweep(store, "problem=own", "problem.display=4,5", "steps=1", config_dir=folder)
    assert [run.summary["got"] for run in runs] == [4, 5]
    assert Looks(runs).problem_name("own") == "own"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("optimizer.display.color=null", "with its quotes"),
        ("optimizer.display.color=bluish", "a name such as teal"),
        ("+optimizer.display.colour=red", "did you mean color"),
        ("+optimizer.display.dashes=wavy", "one of solid"),
        ("+problem.display.figure=../x", "a file name"),
    ],
)
def test_a_bad_display_is_named_before_work_starts(store, override, message):
    with pytest.raises(InputError, match=message):
        sweep(store, override)
    assert not store.exists()
