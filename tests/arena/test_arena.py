"""The arena, mostly on a small copy of it."""

import dataclasses
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from support import ROOT, sweep
from synthetic import fabricate

import ncpl
from ncpl.arena import shipped
from ncpl.arena.claims import claims
from ncpl.arena.entry import Entry, entry_of
from ncpl.arena.field import Field
from ncpl.arena.referee import Findings, code_of, judge, objections
from ncpl.arena.report import add_sections
from ncpl.arena.rules import CHECK, Rules
from ncpl.arena.standings import Gap, between_halves, kendall
from ncpl.display import CONF
from ncpl.errors import InputError
from ncpl.report.page.report import Report
from ncpl.search import ladder
from ncpl.store import Store, searches

WHOLE = Rules.read()
PROBLEMS = ["forsaken", "separating"]
SMALL = ["experiment=arena", "gradient_calls=24", "trials=16", "refine.repeats=2"]
ENDS = "refine.ladder=[3,0.01]"


@pytest.fixture(scope="module")
def entered(tmp_path_factory):
    """A store in which GDA and a user's method have run two short courses."""
    store = tmp_path_factory.mktemp("arena")
    words = [*SMALL, ENDS, f"problem={','.join(PROBLEMS)}", "optimizer=gda,heavy_ball"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sys.path", list(sys.path))
        sweep(store, *words, config_dir=ROOT / "examples")
    return store


@pytest.fixture
def found(entered):
    return searches.records(Store(entered))


@pytest.fixture
def rules(monkeypatch, tmp_path):
    """An arena whose large searches are those, with one built-in method and nothing shipped."""
    courses = {}
    for problem in PROBLEMS:
        own = WHOLE.courses[problem, "large"]
        changes = {"settings": own.settings | {"gradient_calls": 24}, "ladder": [3, 0.01, "log"]}
        own = courses[problem, "large"] = dataclasses.replace(own, trials=16, repeats=2, **changes)
        courses[problem, "small"] = dataclasses.replace(own, budget="small", trials=2)
    tracks = {"functions": {"label": "toy", "problems": dict.fromkeys(PROBLEMS, "a kind")}}
    rules = dataclasses.replace(
        WHOLE, courses=courses, methods=["gda"], reference="gda", tracks=tracks
    )
    monkeypatch.setattr(Rules, "read", lambda: rules)
    monkeypatch.setattr(shipped, "FILE", tmp_path / "results.jsonl")
    return rules


@pytest.fixture
def ask(store, tmp_path, monkeypatch):
    """Enters a method with this YAML file, and returns the searches that would then run."""

    def ask(text, *overrides):
        asked = []
        monkeypatch.setattr(
            "ncpl.sweep.runner.Runner.search", lambda _, own: asked.extend(own) or []
        )
        (tmp_path / "optimizer").mkdir(exist_ok=True)
        (tmp_path / "optimizer/mine.yaml").write_text(text)
        words = overrides or ["problem=forsaken"]
        sweep(store, *SMALL, "optimizer=mine", *words, config_dir=tmp_path)
        return asked

    return ask


def of(method, found):
    return [search for search in found if search.optimizer == method]


def test_the_shipped_results_fit_the_arena():
    lacking = shipped.lacking(shipped.read(WHOLE).entries, WHOLE)
    assert not lacking, "Run make arena, and then scripts/update_arena.py."


def test_every_built_in_method_is_a_rival_on_two_tracks_of_eight():
    built_in = {file.stem for file in CONF.glob("optimizer/*.yaml")} - {"torch_optim", "players"}
    assert built_in == set(WHOLE.methods) == WHOLE.spaces.keys()
    assert [len(WHOLE.problems(track)) for track in (*WHOLE.tracks, CHECK)] == [8, 8, 3]
    kinds = [WHOLE.course(p, "large").settings["instance"] for p in WHOLE.problems("functions")]
    assert sorted(kinds) == ["rotated"] * 7 + ["shifted"]


@pytest.mark.parametrize(
    ("file", "key", "value", "changes"),
    [
        ("optimizer/alset", "y_steps", 3, True),
        ("optimizer/alset", "display.label", "A", False),
        ("experiment/arena", "tools.decay", "interval(1,2)", True),
        ("experiment/arena", "grids.forsaken.gradient_calls", 7, True),
    ],
)
def test_a_definition_follows_what_decides_the_result(tmp_path, file, key, value, changes):
    conf = shutil.copytree(CONF, tmp_path / "conf")
    values = OmegaConf.load(conf / f"{file}.yaml")
    OmegaConf.update(values, key, value)
    OmegaConf.save(values, conf / f"{file}.yaml")
    before, after = (r.definition("forsaken", "large", "alset") for r in (WHOLE, Rules.read(conf)))
    assert (before != after) == changes


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("tau2: ${oc.select:table.${problem.name},0.1}", "optimizer.tau2 is .* read the problem"),
        ("clip: ${preset:tau1,1}", "optimizer.clip is .* read the problem"),
        ("clip: ${gradient_calls}", "optimizer.clip is .* read the problem"),
        ("space: {tau1: '${..tau1},1'}", "optimizer.space.tau1 is .* read the problem"),
    ],
)
def test_a_table_of_stepsizes_is_refused_before_work_starts(ask, store, text, fault):
    table = "_target_: ncpl.optim.rules.GDARule\nname: mine\ntau1: 0.1\n"
    table += "" if "tau2:" in text else "tau2: 0.1\n"
    table += "" if "space:" in text else "space: {tau1: 'interval(0.7,1)'}\n"
    with pytest.raises(InputError, match=fault):
        ask(table + text)
    assert not list(store.glob("searches/*"))


def test_a_method_is_not_told_a_problems_constants(ask):
    text = "defaults: [catalyst_agda, _self_]\nl: null\nmu: null"
    with pytest.raises(InputError, match=r"optimizer\.mu differs between separating and quadratic"):
        ask(text, "problem=separating,quadratic")


def test_a_methods_file_may_not_change_the_course(ask):
    text = """# @package _global_
optimizer: {_target_: ncpl.optim.rules.GDARule, name: mine, tau1: 1, tau2: 1, space: {tau1: "1,2"}}
score_at: best
"""
    with pytest.raises(InputError, match="its YAML file changes score_at"):
        ask(text)


def test_every_method_gets_the_tools_and_as_wide_a_range_of_stepsizes(ask):
    text = "defaults: [agda, _self_]\nspace: {tau1: '0.1,10', ema_decay: 'interval(0.9,0.99)'}"
    space = {own.key.removeprefix("optimizer."): own for own in ask(text)[0].subject.space}
    assert list(space) == ["tau1", "tau2", "ema_decay", "decay", "order"]
    assert (space["tau1"].low, space["tau1"].high) == pytest.approx((10**-2.5, 10**2.5), rel=1e-3)
    assert space["ema_decay"].at(0) == space["decay"].at(0) == 0
    assert space["order"].values == ("x_first", "y_first")


def test_each_search_has_its_own_tuning_seeds_which_all_methods_share(found):
    seeds = {(search.repeat, tuple(search.seeds)) for search in found}
    assert len(seeds) == 2
    assert len({seed for _, own in seeds for seed in own}) == 6


@pytest.mark.parametrize("axis", ["log", "linear"])
def test_an_entry_holds_what_the_winner_does_as_ordinary_runs(rules, found, store, axis):
    search = next(own for own in of("gda", found) if own.problem == "separating")
    course = dataclasses.replace(rules.courses["separating", "large"], ladder=[3, 0.01, axis])
    setting = [f"{key}={value}" for key, value in search.winner.items() if "." in key]
    seeds = ",".join(map(str, [*search.seeds, *course.held_out]))
    words = [own for own in search.overrides if not own.startswith("store=")]
    areas, scale = [], np.log if axis == "log" else lambda calls: calls - 1
    for run in sweep(store, *words, *setting, f"seed={seeds}"):  # It has a row for every step.
        distance, calls = run.history["distance"], run.history["gradient_calls"]
        targets = np.geomspace(3, 0.01, ladder.TARGETS)
        stays = [[c for i, c in enumerate(calls) if distance[i:].max() <= t] for t in targets]
        areas.append(np.mean([1 - scale(max(c[0], 1)) / scale(24) if c else 0 for c in stays]))
    assert entry_of(course, "gda", [search]).values["score"] == [round(np.mean(areas[3:]), 4)]
    assert axis == "linear" or search.winner["area"] == pytest.approx(np.mean(areas[:3]))
    assert min(areas[:3]) < max(areas[:3])


def test_the_one_setting_is_chosen_without_the_problem_that_it_is_judged_on(rules, entered, found):
    trials = ncpl.load_trials(entered).query("optimizer == 'gda' and repeat == 1")
    here, there = (trials[trials["problem"] == name].set_index("trial") for name in PROBLEMS)
    pd.testing.assert_series_equal(here["optimizer.tau1"], there["optimizer.tau1"])
    entries = {entry.key: entry for entry in judge(found, rules).entries}
    score = entries["forsaken", "single", "gda"].values["score"][1]
    assert score == round(here["area"][there["area"].idxmax()], 4) < here["area"].max()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"trials": 17}, "trials=17"),
        ({"seeds": [1000]}, "seed=[1000]"),
        ({"ladder": {"easiest": 9, "hardest": 1, "axis": "log"}}, "refine.ladder=[9, 1"),
        ({"held_out": {"seeds": [5]}}, "refine.held_out=[5]"),
        ({"departures": {"problem.radius": 2}}, "problem.radius=2"),
        ({"config": {"eval_every": 500}}, "eval_every=500"),
        ({"config": {"instance": "none"}}, "instance=none"),
        ({"overrides": ["optimizer=gda", "++optimizer.clip=1"]}, "optimizer.clip=1"),
        ({"space": ["optimizer.tau1=interval(1,2)"]}, "another space"),
        ({"finished": False}, "lacks some of the 2 searches"),
    ],
)
def test_a_search_under_other_rules_is_refused(rules, found, change, reason):
    changed = [
        dataclasses.replace(own, **change | {"config": own.config | change.get("config", {})})
        for own in of("gda", found)
    ]
    findings = judge(changed, rules)
    assert not findings.entries
    assert reason in findings.refused[0][2]


def test_nobody_can_pick_a_lucky_search_seed(rules, found):
    def again(seed):
        return [
            dataclasses.replace(
                s, seed=seed, seeds=list(searches.own_seeds(range(3), seed, s.repeat))
            )
            for s in of("gda", found)
        ]

    assert "refine.seed=0" in judge(again(7), rules).refused[0][2]
    assert len(judge([*again(0), *again(1), *again(7)], rules).entries[0].values["score"]) == 4


@pytest.mark.parametrize("part", ["optimizer", "momentum"])
def test_a_method_has_one_code_and_one_yaml_file_throughout(rules, found, part):
    *_, last = own = of("heavy_ball", found)
    config = last.config | {"optimizer": last.config["optimizer"] | {part: 0.123}}
    change = {"config": config} if part == "momentum" else {"code": last.code | {part: "edited"}}
    edited = dataclasses.replace(last, trials=2, **change)
    assert "has changed" in judge([*own, edited], rules).refused[0][2]
    assert code_of(edited) != code_of(last) == code_of(own[0])


def test_a_sweep_says_beforehand_what_will_not_count(rules, found, ask, capsys):
    own = of("gda", found)
    newer = [dataclasses.replace(one, id=f"new{one.id}", subject="new") for one in own]
    assert not objections(own, newer, rules)
    assert "recompute=true" in objections([*own, *newer], own, rules)[0]
    ask("defaults: [agda, _self_]", "problem=forsaken", ENDS, "optimizer.order=y_first")
    assert "not count mine on forsaken. It uses optimizer.order=y_first" in capsys.readouterr().err


def test_a_method_that_always_diverges_scores_nothing(rules, found):
    lost = dataclasses.replace(found[0], winner=None, held_out={})
    assert entry_of(rules.course(lost.problem, "large"), "gda", [lost]).values["score"] == [0]


def test_on_a_larger_problem_the_winner_of_halving_is_judged_on_held_out_seeds(store):
    words = ["problem=quadratic", "problem.sigma=0.1", "optimizer=gda", "steps=18"]
    search = ["search=halving", "trials=9", "refine.held_out=fresh_three", "confirm=fresh_three"]
    runs = [run for run in sweep(store, *words, *search) if run.seed >= 1000]
    entry = entry_of(WHOLE.course("dro_digits", CHECK), "gda", searches.records(Store(store)))
    ends = [np.exp(np.log(run.history["distance"][-2:]).mean()) for run in runs]
    assert entry.values["criterion"] == pytest.approx([np.median(ends)])
    assert entry.values["score"] == pytest.approx([-np.log10(np.median(ends))])


def test_the_check_gives_the_same_tools_and_keeps_its_own_rules(store, monkeypatch, capsys):
    asked = []
    monkeypatch.setattr("ncpl.sweep.runner.Runner.search", lambda _, own: asked.extend(own) or [])
    sweep(store, "experiment=arena_check", "problem=dro_digits", "optimizer=adam")
    (search,) = asked
    keys = [own.key.removeprefix("optimizer.") for own in search.subject.space]
    assert (search.kind, keys[:5]) == ("halving", ["lr", "lr_y", "ema_decay", "decay", "order"])
    assert "will not count" not in capsys.readouterr().err


def test_an_interval_covers_the_true_gap_however_hard_the_problems_are():
    rng, hardness = np.random.default_rng(0), np.linspace(0, 9, 8)
    gaps = [Gap.of(hardness + rng.normal(0.1, 0.05, 8), hardness) for _ in range(400)]
    assert 370 <= sum(gap.low < 0.1 < gap.high for gap in gaps) <= 392
    assert {gap.verdict for gap in gaps} == {"ahead of", "not separated from"}
    assert Gap.of(hardness, hardness + 0.004).verdict == "not separated from"
    assert Gap.of(hardness, hardness + 0.006).verdict == "behind"


def test_agreement_is_kendalls_tau():
    assert kendall([4, 3, 2, 1], [3, 4, 2, -np.inf]) == pytest.approx(4 / 6)
    assert between_halves(np.array([[5, 0, 0, 0], [1, 1, 1, 1]])) == -1


def test_a_sentence_does_not_depend_on_who_else_entered(rules, found):
    def sentence(**scores):
        entries = [
            Entry(problem, "large", method, {"score": [score]})
            for method, own in scores.items()
            for problem, score in zip(PROBLEMS, own, strict=True)
        ]
        return claims(Field(rules, Findings(entries, of("heavy_ball", found))), "heavy_ball")[0]

    pair = {"heavy_ball": (0.5, 0.7), "gda": (0.3, 0.501)}
    assert sentence(**pair).endswith("after a large search, heavy_ball is ahead of GDA.")
    others = {"adam": (0.8, 1), "agda": (0.1, 0.9), "sga": (0.9, 0.1)}
    assert sentence(**pair, **others).endswith(
        "of GDA; behind Adam; not separated from AGDA and SGA."
    )


def test_an_entry_names_its_code_its_space_and_what_its_rivals_lacked(rules, found):
    own = of("heavy_ball", found)[0]
    config = own.config | {"optimizer": own.config["optimizer"] | {"schedule": "cosine"}}
    own = dataclasses.replace(own, config=config, space=[*own.space, "optimizer.clip=1,2"])
    (words,) = claims(Field(rules, Findings([], [own])), "heavy_ball")
    assert code_of(own) in words
    assert "momentum=interval(-0.9,0.9)" in words
    assert "It uses clip and schedule," in words


def test_a_users_method_is_placed_beside_the_shipped_ones(rules, found, tmp_path):
    with pytest.raises(InputError, match="lacks 2 of the entries"):
        shipped.write(found, rules)
    shipped.write([*found, *(dataclasses.replace(s, trials=2) for s in of("gda", found))], rules)
    report = Report([], additions=[add_sections], searches=of("heavy_ball", found))
    page = report.write(tmp_path).read_text("utf-8")
    assert "The shipped results are from" in page
    assert "On the toy track of the ncpl arena (rules version 3), with one setting" in page
    results = pd.read_csv(tmp_path / "arena_results.csv").query("question == 'large search'")
    large = [entry for entry in judge(found, rules).entries if entry.question == "large"]
    for source, method in {"shipped": "gda", "this store": "heavy_ball"}.items():
        expected = np.mean([entry.values["score"] for entry in large if entry.method == method])
        assert results[results["source"] == source]["score"].mean() == pytest.approx(expected)
    table = (tmp_path / "arena_standings_functions.tex").read_text("utf-8")
    assert r"\textbf{heavy" in table
    assert (tmp_path / "figures/arena_standings_functions.pdf").exists()
    assert not shipped.read(dataclasses.replace(rules, version=4)).entries


def test_results_under_earlier_rules_open_and_are_not_ranked(rules, found, store):
    fabricate(store, ["problem=forsaken", "wandb.tags=[arena]", f"store='{store}'"], lambda _: -8)
    config = found[0].config | {"wandb": found[0].config["wandb"] | {"tags": ["arena-2"]}}
    older = [dataclasses.replace(search, arena=None, config=config) for search in found]
    for runs, own in ((ncpl.load_runs(store), []), ([], older)):
        report = Report(runs, additions=[add_sections], searches=own)
        assert "made under other rules" in report.notices[0]
        assert "arena_results" not in report.tables
