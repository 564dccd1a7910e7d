"""Stores that are unusual in one way, on which a table or a figure could quietly mislead."""

import copy

import numpy as np
import pandas as pd
import pytest
from synthetic import fabricate

import ncpl
from ncpl.errors import InputError
from ncpl.report.page.report import Report
from ncpl.report.tables.csv_markdown import markdown_text


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """AGDA ends at a distance of 0.01 and GDA at 0.1, on two seeds."""
    store = tmp_path_factory.mktemp("odd")
    words = ["problem=quadratic", "optimizer=agda,gda", "seed=0,1"]
    fabricate(store, words, lambda config: -1 - (config["optimizer"]["name"] == "agda"))
    return sorted(ncpl.load_runs(store), key=lambda run: (run.optimizer, run.seed))


def altered(run, settings=None, **attributes):
    """Return another run, which differs in some settings and attributes."""
    twin = copy.deepcopy(run)
    twin.history = run.history
    vars(twin).update(attributes, path=run.path.with_name(f"{run.id}{settings}"))
    twin.settings |= settings or {}
    twin.setting = f"{run.setting}{settings}"
    twin.config["seed"] = twin.settings["seed"]
    for group in ("problem", "optimizer"):
        twin.config[group]["name"] = twin.settings[f"{group}.name"]
    return twin


def maximised(run):
    summary = run.summary | {"score": -run.summary["score"]}
    return altered(run, higher_is_better=True, summary=summary)


def test_runs_from_before_a_change_of_criterion_are_not_ranked_with_later_ones(stored):
    runs = [*stored[:2], *map(maximised, stored[2:])]
    with pytest.raises(InputError, match="higher_is_better=False"):
        ncpl.table(store=runs, metric="distance")
    assert ncpl.table("higher_is_better=true", store=runs).text["Method"].tolist() == ["GDA"]
    boards = Report(runs).boards
    assert {board.variant for board in boards} == {
        "higher_is_better=False",
        "higher_is_better=True",
    }


def test_one_column_never_takes_the_direction_or_name_of_its_first_problem(stored):
    others = [altered(run, {"problem.name": "zoo"}, display={}) for run in stored]
    runs = stored + list(map(maximised, others))
    table = ncpl.table(store=runs, by="problem,optimizer", metric="distance")
    assert (set(table.data["mark"]), set(table.data["heading"])) == ({""}, {"distance"})
    with pytest.raises(InputError, match="different criteria"):
        ncpl.table(store=runs, by="problem,optimizer", metric="score")
    with pytest.raises(InputError, match="different criteria"):
        ncpl.plot(store=runs, x="problem", metric="score")


def test_a_negative_reward_is_listed_as_it_is(stored):
    run = altered(stored[0], higher_is_better=True, history=stored[0].history.assign(distance=-2.5))
    run.summary["score"] = run.measure.score(run.history, {})
    assert Report([run]).tables["runs"].text["score"].tolist() == ["−2.5"]


def test_an_exact_zero_is_not_taken_for_a_lost_seed(stored):
    runs = [altered(run, summary=run.summary | {"distance": 0.0}) for run in stored[:2]]
    with pytest.raises(InputError, match="no logarithm"):
        ncpl.table(store=runs + stored[2:], metric="distance", log=True)
    with pytest.raises(InputError, match="both --log and --percent"):
        ncpl.table(store=stored, log=True, percent="distance")


def test_a_long_tail_is_a_mean_over_steps_and_not_over_rows(stored):
    steps = np.array([*range(10), *range(10, 101, 10)])
    history = pd.DataFrame({"step": steps, "gradient_calls": 2 * steps, "distance": steps})
    table = ncpl.table(store=[altered(stored[0], history=history)], tail=1)
    assert table.data["mean"][0] == pytest.approx(50, abs=3)


def test_a_history_that_skips_the_budget_is_named(stored):
    caption = ncpl.table(store=stored, budget=19).caption
    assert "last step recorded within the budget is earlier for AGDA (10 gradient calls)" in caption
    assert "earlier" not in ncpl.table(store=stored, budget=101).caption


def test_a_longer_run_that_diverged_later_is_no_lost_seed_of_a_closing_criterion(stored):
    short = altered(stored[0], criterion="error", summary=stored[0].summary | {"error": 0.5})
    summary = {"step": 900, "gradient_calls": 1800}
    long = altered(
        stored[1], {"steps": 1000}, criterion="error", status="diverged", summary=summary
    )
    long.config["steps"] = 1000
    assert ncpl.table(store=[short, long]).text.iloc[0, 1] == "0.500"
    assert ncpl.table(store=[long]).text.iloc[0, 1] == "diverged"


def test_close_values_of_a_key_stay_apart(stored):
    values = [0.99991, 0.99994, 1 / 3, 1 / 3 + 1e-9]
    runs = [altered(stored[0], {"optimizer.tau1": value}) for value in values]
    table = ncpl.table(store=runs, x="optimizer.tau1")
    assert table.data["optimizer.tau1"].tolist() == sorted(values)
    assert table.text.columns[-1].startswith("τ₁=0.99994")


def test_variants_that_differ_in_two_keys_of_their_yaml_file_have_different_titles(stored):
    other = altered(stored[0], {"problem.kappa": 3, "problem.sigma": 2})
    assert len({board.title for board in Report([stored[0], other]).boards}) == 2


def test_problems_that_inherit_one_figure_name_get_a_file_each(stored):
    display = {"problem": {"results": ["distance"], "figure": "ours"}}
    runs = [altered(stored[0], {"problem.name": name}, display=display) for name in "ab"]
    names = [plot.name for plot in Report(runs).plots]
    assert names == ["curves_a", "ours", "curves_b", "ours_2"]


def test_a_frame_has_each_run_as_often_as_it_was_given_and_keeps_its_settings(stored):
    history = stored[0].history.assign(rows=7.0)
    run = altered(stored[0], history=history, summary=stored[0].summary | {"rows": 7.0})
    for frame in (ncpl.to_frame([run]), ncpl.to_frame([run], history=True)):
        assert (set(frame["rows"]), set(frame["metric.rows"])) == ({2000}, {7})
    assert len(ncpl.to_frame([run, run], history=True)) == 2 * len(history)


def test_a_list_can_be_given_as_a_filter(stored):
    runs = [altered(stored[0], {"problem.sizes": sizes}) for sizes in ([8, 8], [8, 4])]
    with pytest.raises(InputError, match=r"problem.sizes=\[8, 8\]"):
        ncpl.table(store=runs)
    assert len(ncpl.table("problem.sizes=[8, 8]", store=runs, by="problem.sizes").data) == 1


def test_users_text_stays_text_in_markdown():
    assert markdown_text("_a_ $1, $2 ~~c~~ &lt;") == r"\_a\_ \$1, \$2 \~\~c\~\~ \&lt;"
    assert markdown_text("test_auc, A & B") == "test_auc, A & B"


def test_no_best_is_marked_among_groups_of_methods_with_different_seeds(stored):
    others = [altered(r, {"optimizer.name": r.optimizer + "2", "seed": r.seed + 2}) for r in stored]
    assert set(ncpl.table(store=stored).data["mark"]) == {"best", ""}
    table = ncpl.table(store=[*stored, *others])
    assert table.data["mark"].tolist() == [""] * 4


def test_held_out_seeds_are_refused_if_one_method_has_none(stored):
    fresh = [altered(run, {"seed": run.seed + 1000}) for run in stored[:2]]
    with pytest.raises(InputError, match="no held-out seeds for GDA"):
        ncpl.table(store=[*stored, *fresh], seeds="held-out")


def test_a_table_and_a_figure_do_not_overwrite_each_others_numbers(stored, tmp_path):
    for first, second in [(ncpl.table, ncpl.plot), (ncpl.plot, ncpl.table)]:
        out = tmp_path / first.__name__
        first(store=stored, out=out)
        with pytest.raises(InputError, match="would be overwritten"):
            second(store=stored, out=out)
    ncpl.table(store=stored, out=tmp_path / "table")
    ncpl.table(store=stored, out=tmp_path / "plot.tex")


def test_a_wide_band_does_not_squeeze_the_means(stored):
    runs = [altered(run) for run in stored]
    for run, factor in zip(runs[:2], (1e30, 1e-30), strict=True):
        run.history = run.history.assign(distance=run.history["distance"] * factor)
    low, high = ncpl.plot(store=runs).axes[0].get_ylim()
    assert -5 < low < -2 < -1 < high < 5
