"""Sobol searches."""

import numpy as np
import pytest
from support import sweep

from ncpl.config import sobol
from ncpl.config.axes import firsts, table_grid
from ncpl.config.composer import CONF, Composer
from ncpl.config.grids import Expander
from ncpl.errors import InputError
from ncpl.store import ranking
from ncpl.store.identity import flatten

COMPOSER = Composer()
LOG = "optimizer.tau1=tag(log,interval(1e-3,1))"


def settings(*words):
    points = Expander(COMPOSER, ["optimizer=multi_gda", *words]).points()
    return [COMPOSER.compose(point.overrides)["optimizer"] for point in points]


def test_points_fill_their_intervals_evenly_and_more_trials_keep_them():
    others = ["optimizer.tau2=interval(1,2)", "optimizer.y_steps=int(interval(1,4))"]
    found = settings(LOG, *others, "trials=16")
    shares = [[np.log10(s["tau1"]) / 3 + 1, s["tau2"] - 1] for s in found]
    assert (np.arange(16) == np.sort(np.floor(16 * np.array(shares)), axis=0).T).all()
    assert sorted(s["y_steps"] for s in found) == sorted([1, 2, 3, 4] * 4)
    assert settings("trials=5", *others[::-1], LOG) == found[:5]


def test_the_points_are_those_of_the_first_release():
    assert sobol.points(2, 3, np.random.default_rng(0)).tolist() == [
        [0.8505854671820998, 0.9313660049811006, 0.36271759029477835],
        [0.34001522045582533, 0.46141619328409433, 0.7945291502401233],
    ]
    found = [(s["tau1"], s["tau2"]) for s in settings("trials=2")]
    assert found == [(2.525, 5.315), (0.02291, 0.07009)]


def test_an_interval_may_hold_zero():
    found = settings("trials=64", "optimizer.weight_decay=tag(log,zero,interval(1e-3,1))")
    decays = np.array([s["weight_decay"] for s in found])
    assert (decays == 0).sum() in (12, 13)
    assert 1e-3 <= decays[decays > 0].min() < 1.3e-3


def test_the_space_fills_in_what_the_command_leaves():
    def varied(*words):
        found = settings("trials=4", *words)
        return {key for key in ("tau1", "tau2") if len({s[key] for s in found}) > 1}, len(found)

    assert varied() == ({"tau1", "tau2"}, 4)
    assert varied("optimizer={tau1:0.1}") == ({"tau2"}, 4)
    assert varied(LOG, "seed=0,1") == ({"tau1"}, 8)
    assert varied(LOG, "search=sobol") == ({"tau1", "tau2"}, 4)


def test_spaces_that_begin_alike_try_the_same_values_there():
    plain, smoothed = (
        [(s["tau1"], s["tau2"]) for s in settings("trials=4", f"optimizer={name}")]
        for name in ("agda", "smoothed_agda")
    )
    assert plain == smoothed


def test_every_method_has_a_space_of_its_own_keys():
    for file in CONF.glob("optimizer/*.yaml"):
        config = COMPOSER.compose([f"optimizer={file.stem}"])["optimizer"]
        axes = table_grid(flatten(config["space"]), COMPOSER, "optimizer.")
        assert axes
        COMPOSER.compose([f"optimizer={file.stem}", *firsts(axes)])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (LOG, "Add trials=64"),
        ("search=sobol", "Add trials=64"),
        ("trials=0", "trials=0"),
        ("trials=4 search=grid", "nothing to draw"),
        ("trials=4 optimizer.tau1=tag(log,interval(0,1))", "starts above 0"),
        ("trials=4 optimizer.tau1=tag(lg,interval(1,2))", "unknown tag lg"),
        ("trials=4 optimizer.tau1=interval(2,1)", "lower one first"),
        ("trials=1000000", "max_jobs"),
    ],
)
def test_a_bad_search_is_named(words, message):
    with pytest.raises(InputError, match=message):
        settings(*words.split())


def test_a_search_is_one_batch_that_is_confirmed_and_extended(store, capsys):
    words = ["problem=sine", "optimizer=agda", "steps=20", "confirm=fresh_three"]
    words.append("optimizer.tau1=tag(log,interval(1e-4,1e-2))")
    runs = sweep(store, *words, "trials=4")
    tuning, confirmed = runs[:4], runs[4:]
    assert {run.provenance["batch"] for run in tuning} == {4}
    assert [run.setting for run in confirmed] == [ranking.best(tuning)[0].setting] * 3
    printed = capsys.readouterr().err
    assert "at the upper edge" in printed
    assert f"optimizer.tau1={confirmed[0].settings['optimizer.tau1']} " in printed
    more = sweep(store, *words, "trials=8")
    assert [run.created for run in more[:4]] == [run.created for run in tuning]
    assert not ranking.edges(sweep(store, *words[:3], "optimizer.tau1=0.01,0.1,30"))
