"""Players' steps as config groups, and a user's files and fields that have one of our names."""

import sys

import pytest
from support import QUIET, own_problem, sweep

import ncpl
from ncpl.config import targets
from ncpl.config.composer import CONF, Composer
from ncpl.config.overrides import prepare
from ncpl.errors import InputError
from ncpl.sweep.stages import Sweep

CODE = """
from dataclasses import dataclass
from ncpl.optim.rules import Alternating
from ncpl.optim.steps import Step

@dataclass(kw_only=True)
class Tanh(Step):
    sharpness: float = 2.0

    def update(self, w, state, grad):
        return w - self.lr * (self.sharpness * grad).tanh(), {}

@dataclass(kw_only=True)
class Own(Alternating):
    tau1: float
    tau2: float
    decay: float = 0.9
    warmup: float = 0.5
    y_steps: int = 5
"""
HEIR = "defaults: [agda, _self_]\n_target_: own_parts.Own\n"
FILES = {
    "own_parts.py": CODE,
    "x/tanh.yaml": "_target_: own_parts.Tanh\nname: tanh\nlr: 1\nspace: {lr: 'interval(0.01,0.1)'}",
    "heir.yaml": HEIR,
    "explicit.yaml": f"{HEIR}decay: 0\nwarmup: 0.25\ny_steps: 1",
    "warm.yaml": "defaults: [agda, _self_]\nwarmup: 10",
    "feg.yaml": "defaults: [feg, _self_]\ntau1: 1",
    "gda.yaml": "_target_: own_parts.Own\ntau1: 1\ntau2: 1",
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "optimizer/x").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "optimizer" / name).write_text(text)
    sys.modules.pop("own_parts", None)
    return tmp_path


def jobs(*words, folder=None):
    prepared = prepare(["problem=sine", *words], folder)
    return Sweep(Composer(prepared), prepared).jobs


def test_every_step_is_there_for_both_players_with_a_space():
    names = sorted(file.stem for file in CONF.glob("optimizer/x/*.yaml"))
    assert names == ["adagrad", "adam", "exponentiated", "pi", "rmsprop", "sgd"]
    composer = Composer()
    for name in names:
        config = composer.compose(["optimizer=players", *(f"optimizer/{p}={name}" for p in "xy")])
        rule = targets.build(config, "optimizer")
        assert {type(step).__name__.lower() for step in (rule.x, rule.y)} == {name}
        assert {"x.lr", "y.lr"} <= config["optimizer"]["space"].keys() <= {*rule.float_fields()}


def test_only_a_steps_changed_values_are_departures():
    first, second = jobs("optimizer=players", "optimizer/x=adam", "optimizer.x.beta2=0.999,0.5")
    assert (first.departures, second.departures) == ({}, {"optimizer.x.beta2": 0.5})


def test_a_users_step_batches_and_is_searched(folder, store, capsys):
    words = "problem=sine", "steps=10", "optimizer=players", "optimizer/x=tanh", "optimizer/y=pi"
    drawn = "optimizer.x.sharpness=interval(1,3)", "optimizer.decay=interval(0,1)"
    (best,) = sweep(store, *words, *drawn, "search=refine", "trials=6", config_dir=folder)
    trials = ncpl.load_trials(store)
    assert trials["optimizer.x.lr"].between(0.01, 0.1).all()
    assert trials["optimizer.y.kp"].nunique() == trials["optimizer.x.sharpness"].nunique() == 6
    assert best.summary["score"] == pytest.approx(trials["score"].min(), abs=1e-10)
    assert "one at a time" not in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["optimizer.x.momentun=0.5"], r"optimizer.x.momentun=0.5 \(did you mean momentum"),
        (["optimizer.y.lr=-1"], "optimizer.y.lr=-1.0 is not allowed"),
        (["optimizer/x=adma"], "did you mean adam"),
        (["optimizer.x._target_=torch.optim.SGD"], "subclass of ncpl.optim.steps.Step"),
        (["optimizer=agda", "optimizer/x=adam"], "needs optimizer=players"),
        (["optimizer.warmup=0.1"], "optimizer.warmup=0.1 is not allowed: use a whole number"),
    ],
)
def test_mistakes_are_named(words, message):
    with pytest.raises(InputError, match=message):
        jobs("optimizer=players", *words)


def test_a_users_fields_keep_their_meaning_under_a_built_in_schema(folder):
    found = []
    for job in jobs("optimizer=heir,explicit", folder=folder):
        rule = targets.build(job.config, "optimizer")
        found.append((rule.decay, rule.warmup, rule.y_steps))
        assert not targets.options(job.config).keys() & {"decay", "warmup", "y_steps"}
    assert found == [(0.9, 0.5, 5), (0, 0.25, 1)]
    assert targets.options(jobs("optimizer=warm", folder=folder)[0].config)["warmup"] == 10


def test_a_users_file_takes_the_place_of_a_built_in_one(folder, command, store):
    own_problem(folder)
    (folder / "problem/own.yaml").rename(folder / "problem/sine.yaml")
    (folder / "config.yaml").write_text("steps: 1\nof: another program")
    words = "problem=sine", "problem.size=2", "optimizer=stoc_gda", "hardware.workers=0"
    code, output = command("train", "--config-dir", folder, *words, *QUIET, f"store={store}")
    assert code == 0
    assert output.count("in place of ncpl's own") == 1
    assert str(folder / "problem/sine.yaml") in output
    (run,) = ncpl.load_runs(store)
    assert (run.config["problem"]["_target_"], run.summary["step"]) == ("own.Own", 30)
    (job,) = jobs("optimizer=gda", folder=folder)
    assert job.config["optimizer"]["_target_"] == "own_parts.Own"
    with pytest.raises(InputError, match="Give your file another name"):
        jobs("optimizer=feg", folder=folder)
