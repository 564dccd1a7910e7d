"""Overrides mean in a sweep what they mean to Hydra."""

import itertools
import json
import re

import pytest
import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hypothesis import example, given, settings
from hypothesis import strategies as st
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from support import QUIET, own_problem, sweep

import ncpl
from ncpl.config.composer import CONF, Composer
from ncpl.config.grids import Expander
from ncpl.config.overrides import prepare
from ncpl.config.schema import UNSET
from ncpl.errors import InputError
from ncpl.sweep.stages import Sweep

COMPOSER = Composer()
HERE = [*QUIET, "hardware.workers=0", "problem=sine", "steps=5"]
#: For each key, values of every form: plain, quoted, interpolated, cast, list, dict and sweep.
VALUES = {
    "optimizer": ["agda", "gda", "agda,gda", "glob(*gda,exclude=[s*,*i*_*,c*,d*])", "{tau1:0.3}",
                  "{tau2:0.2,grid:{tau1:[1]}}", "{tau1:0.2},{tau2:0.4}", "[agda]", "nothing"],
    "optimizer@spare": ["gda"],
    "protocol": ["text", "{shared_batch:false}"],
    "optimizer.tau1": ["0.5", "1", "0.1,0.2", "${optimizer.tau2}", "range(1,3)", "float(2)", "x"],
    "optimizer.grid": ["{tau1:[2]}", "{}"],
    "optimizer.grid.tau1": ["[3]", "[1],[2,3]"],
    "seed": ["3", "sort(2,1)", "${rows}", "null"],
    "rows": ["7", "'8'", "${steps}", "???"],
    "wandb": ["{project:a}", "{points:5}", "{tags:[u]},{points:6}"],
    "wandb.tags": ["[a,b]", "[]", "['c,d',e]"],
    "store": ["a", "a,b", "'a,b'", r"a\ b", "s/${seed}", "${oc.env:NCPL_UNSET,s}"],
    "extra": ["1", "null", "{a:1}", "{b:${seed}}", "choice(x,'y z')", "[1,{a:2}]"],
    "extra.a": ["2", "true,false"],
}  # fmt: skip


@st.composite
def overrides(draw):
    key = draw(st.sampled_from(list(VALUES)))
    usual = "++" if key.startswith("extra") else "+" if "@" in key else ""
    prefix = draw(st.sampled_from([usual] * 8 + ["+", "++", "~"]))
    if prefix == "~":
        return f"~{key}"
    return f"{prefix}{key}={draw(st.sampled_from(VALUES[key]))}"


def stock_configs(words):
    """Let Hydra alone expand each sweep, and compose each job as it would without -m."""
    with initialize_config_dir(str(CONF), version_base="1.3"):
        parser = OverridesParser.create(GlobalHydra.instance().config_loader())
        axes = [
            [f"{o.get_key_element()}={value}" for value in o.sweep_string_iterator()]
            if o.is_sweep_override()
            else [o.input_line]
            for o in parser.parse_overrides(words)
        ]
        configs = [compose("config", list(job)) for job in itertools.product(*axes)]
        plain = [OmegaConf.to_container(c, resolve=True, throw_on_missing=True) for c in configs]
    for config in plain:  # Ours leave out the options that nobody set.
        if isinstance(optimizer := config.get("optimizer"), dict):
            config["optimizer"] = {key: v for key, v in optimizer.items() if v != UNSET}
    return plain


def distinct(configs):
    return {json.dumps(config, sort_keys=True) for config in configs}


@settings(max_examples=15)
@given(st.lists(overrides(), min_size=1, max_size=4))
@example(["optimizer=agda", "optimizer={tau1:0.01}"])
@example(["wandb={project:a}", "wandb={points:5}"])
@example(["optimizer.tau1=0.5", "optimizer={tau1:0.3}", "++optimizer.tau1=1", "optimizer=gda"])
@example(["optimizer.tau1=0.5", "~optimizer.tau1", "+optimizer.tau1=1,2", "seed=1,2", "seed=3"])
@example(["++extra.a=2", "++extra=1", "++extra={a:1}", "+optimizer@spare=gda"])
def test_a_sweep_has_the_configs_of_stock_hydra(words):
    try:
        expected = distinct(stock_configs(words))
    except (HydraException, OmegaConfBaseException, ValueError):
        expected = None
    try:
        points = Expander(COMPOSER, prepare(words)).points()
        found = distinct(COMPOSER.compose(point.overrides, point.number) for point in points)
    except InputError as error:
        if "every run needs" in str(error):  # The one refusal that is ncpl's and not Hydra's.
            return
        found = None
    assert found == expected


def jobs(*words, config_dir=None):
    words = prepare(words, config_dir)
    return Sweep(Composer(words) if config_dir else COMPOSER, words).jobs


def test_globs_groups_and_resolvers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = own_problem(tmp_path)
    (folder / "size").mkdir()
    for name, value in (("small", 2), ("large", 3)):
        (folder / f"size/{name}.yaml").write_text(f"# @package problem\nsize: {value}")
    found = jobs(
        "problem=own",
        "seed=${hydra:job.num}",
        "rows=5,6",
        "+size=glob(*)",
        "store=${hydra:runtime.cwd}/${hydra:runtime.choices.problem}/${now:%S_%f}",
        config_dir=folder,
    )
    settings = {(j.config["seed"], j.config["rows"], j.config["problem"]["size"]) for j in found}
    assert settings == {(0, 5, 3), (1, 5, 2), (2, 6, 3), (3, 6, 2)}
    (store,) = {job.store for job in found}
    assert re.fullmatch(rf"{re.escape(str(tmp_path))}/own/\d+_\d+", store)
    assert len({job.store for job in jobs("optimizer=agda,gda", "store=s/${now:%f}")}) == 1
    tags = [job.config["wandb"]["tags"] for job in jobs("wandb={tags:[é,b]}", "seed=0")]
    assert tags == [["é", "b"]]


def test_a_glob_takes_every_option():
    names = {job.config["optimizer"]["name"] for job in jobs("problem=sine", "optimizer=glob(a*)")}
    assert names == {file.stem for file in CONF.glob("optimizer/a*.yaml")}
    with pytest.raises(InputError, match=r"matches nothing.*agda"):
        jobs("optimizer=glob(z*)")


@pytest.mark.parametrize("words", ["~rows", "-m ~rows", "-m ~wandb.mode", "-m ~problem"])
def test_removing_a_needed_key_is_one_message(command, words):
    code, output = command("train", *words.split())
    assert (code, output.count("\n")) == (1, 1)
    assert "removes a key that every run needs" in output


def test_another_launcher_may_change_the_folder(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ["seed=0,1", "confirm=three", "hydra/launcher=basic", "hydra.job.chdir=true"]
    code, output = command("train", "-m", *HERE, *words, "store=s")
    assert code == 0, output
    assert sorted(run.seed for run in ncpl.load_runs("s")) == [0, 1, 2, 123]
    assert len(list(tmp_path.rglob("store.json"))) == 1


def test_values_wait_for_the_groups_that_a_sweep_chooses(command, store):
    words = ["optimizer=adam,rmsprop", "optimizer={lr:0.02}", "++optimizer.eps=1e-6"]
    code, output = command("train", "-m", *HERE, *words, f"store={store}")
    assert code == 0, output
    assert {(r.optimizer, *r.departures.values()) for r in ncpl.load_runs(store)} == {
        ("adam", 0.02, 1e-6),
        ("rmsprop", 0.02, 1e-6),
    }


def test_an_experiment_in_hydras_style_gives_one_run_with_or_without_m(command, tmp_path, store):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /problem: sine\nproblem:\n  sigma: ???\n"
    )
    words = [*QUIET, "experiment=mine", "problem.sigma=0.5", "steps=5"]
    assert command("train", *words, f"store={store}", "--config-dir", tmp_path)[0] == 0
    (job,) = jobs(*words, config_dir=tmp_path)
    (run,) = ncpl.load_runs(store)
    assert (job.id, job.departures) == (run.id, {"problem.sigma": 0.5})


@pytest.mark.filterwarnings("ignore")
def test_optuna_minimises_the_score_and_outlives_divergence(command, store):
    pytest.importorskip("optuna")
    study = ["hydra/sweeper=optuna", "hydra.sweeper.sampler.seed=1", "hydra.sweeper.n_trials=6"]
    words = [*HERE, "steps=30", "optimizer=agda", "optimizer.tau1=tag(log,interval(1e-2,1e2))"]
    code, output = command("train", "-m", *study, *words, f"store={store}")
    assert code == 0, output
    runs = ncpl.load_runs(store)
    assert len(runs) == 6
    assert {run.status for run in runs} == {"completed", "diverged"}
    best = min((r for r in runs if r.status == "completed"), key=lambda r: r.summary["score"])
    found = yaml.safe_load((store / "hydra/optimization_results.yaml").read_text())
    assert found["best_params"] == {"optimizer.tau1": best.config["optimizer"]["tau1"]}
    assert found["best_value"] == best.summary["score"]
    assert "Best parameters" in output

    upward = ["hydra.sweeper.direction=maximize", f"store={store}"]
    assert "must be minimize" in command("train", "-m", *study, *words, *upward)[1]


def test_python_refuses_a_sweeper_that_it_would_ignore(store):
    with pytest.raises(InputError, match="needs the command line"):
        sweep(store, "hydra/sweeper=optuna")
