import codecs
from collections import Counter

import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from support import own_problem

from ncpl.config.composer import CONF, Composer
from ncpl.config.grids import Expander
from ncpl.config.overrides import prepare
from ncpl.config.schema import UNSET
from ncpl.errors import InputError
from ncpl.store import Store
from ncpl.sweep.plan import plan
from ncpl.sweep.stages import Sweep

COMPOSER = Composer()


def jobs(*overrides, config_dir=None):
    words = prepare(overrides, config_dir)
    return Sweep(Composer(words) if config_dir else COMPOSER, words).jobs


def test_configs_equal_those_that_hydra_composes():
    cases = [job.overrides for job in jobs("experiment=paper")[::97]] + [
        ["optimizer.tau1=1", "problem.steps=7", "seed=0", "hardware.compile=false"],
        ["optimizer.tau1=0.5", "problem.steps=9", "seed=3", "hardware.compile=true"],
        ["protocol=text", "problem=robust_regression", "problem.lam=2", "wandb.tags=[a,b]"],
        ["+extra=${seed}", "optimizer.tau2=${optimizer.tau1}", "optimizer.tau1=1e-2", "seed=4"],
        [
            "hardware=slurm",
            "+hardware.slurm.extra.account=a",
            "~optimizer.grid.tau1",
            "store='a b'",
        ],
    ]
    with initialize_config_dir(str(CONF), version_base="1.3"):
        for overrides in cases:
            expected = OmegaConf.to_container(compose("config", list(overrides)), resolve=True)
            expected["optimizer"] = {k: v for k, v in expected["optimizer"].items() if v != UNSET}
            assert repr(COMPOSER.compose(overrides)) == repr(expected)


def test_the_paper_is_672_runs_in_a_few_batches(store):
    paper = jobs("experiment=paper", f"store={store}", "hardware.workers=2")
    problems = Counter(job.config["problem"]["name"] for job in paper)
    assert problems == {"wgan_linear": 330, "wgan_neural": 330, "robust_regression": 12}
    sizes = Counter(len(task.jobs) for task in plan(paper, print))
    assert sizes == {125: 4, 80: 2, 1: 12}


def test_experiments_share_runs_and_follow_the_command():
    assert len(jobs("experiment=fig1,fig4")) == 20 + 125 + 5 - 10
    assert len(jobs("experiment=fig2", "protocol=text", "seed=0")) == 66
    assert len(jobs("experiment=fig3,fig1", "optimizer=agda", "seeds=one")) == 3
    assert len(jobs("experiment=fig4", "optimizer=agda", "optimizer.tau1=0.1")) == 25
    assert {job.name for job in jobs("experiment=fig1", "optimizer=tiada")} == {
        "wgan_linear with tiada"
    }


@pytest.mark.parametrize(("name", "budget"), [("adaptive", 16), ("dro", 6), ("auc", 12)])
def test_comparisons_give_every_method_the_same_number_of_settings(name, budget):
    points = Expander(COMPOSER, [f"experiment={name}", "seed=0"]).points()
    methods = [[o for o in p.overrides if o.startswith(("optimizer=", "problem."))] for p in points]
    assert set(Counter(map(tuple, methods)).values()) == {budget}


def test_every_other_option_composes():
    for group in ("seeds", "hardware", "experiment"):
        for file in CONF.glob(f"{group}/*"):
            assert COMPOSER.compose([f"{group}={file.stem}"])[group]
    points = Expander(COMPOSER, ["experiment=theory", "seed=0"]).points()
    assert len(points) > 600
    assert all(COMPOSER.compose(point.overrides)["steps"] for point in points[::60])


def test_seed_wins_over_seeds_and_zero_counts():
    assert [job.config["seed"] for job in jobs("seeds=three")] == [123, 1, 2]
    assert [job.config["seed"] for job in jobs("seeds=three", "seed=0")] == [0]
    assert [job.config["seed"] for job in jobs("seed=range(2)", "seeds=five")] == [0, 1]
    found = jobs("optimizer.tau1=range(0.1,0.4,0.1)")
    assert [job.config["optimizer"]["tau1"] for job in found] == [0.1, 0.2, 0.3]


def test_identity_is_the_numbers_alone():
    def identity(*overrides):
        (job,) = jobs(*overrides)
        return job.id

    base = identity("optimizer.tau2=1", "steps=9")
    logging = ["wandb.mode=disabled", "wandb.tags=[x]", "hardware.workers=7", "store=elsewhere"]
    assert identity("steps=9", "optimizer.tau2=1.0", "optimizer.p=10", *logging) == base
    changes = [
        "seed=1",
        "protocol=text",
        "problem.lam=0.01",
        "hardware.precision=float32",
        "rows=9",
    ]
    assert len({base, *(identity("optimizer.tau2=1", "steps=9", c) for c in changes)}) == 6


def test_theorem_stepsizes_and_budgets_reach_the_config():
    (job,) = jobs("problem=quadratic", "optimizer=agda", "optimizer.stepsizes=theorem")
    assert job.config["optimizer"]["tau1"] == pytest.approx(1 / 6800)
    found = jobs("problem=quadratic", "optimizer=agda,extragradient", "gradient_calls=100")
    assert [job.config["steps"] for job in found] == [50, 25]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("optimizer.tua1=1", "optimizer.tua1=1 .*did you mean optimizer.tau1"),
        ("tau2=1", "did you mean optimizer.tau2"),
        ("optimizer=smoothed", "optimizer=smoothed .*did you mean smoothed_a"),
        ("experiment=fig9", "experiment=fig9 is not an option"),
        ("seeds=3", "seed="),
        ("optimizer.tau1=-1", "optimizer.tau1=-1.0 .*above 0"),
        ("optimizer.tau1=0.1,nan", "optimizer.tau1=nan"),
        ("optimizer.tau1=abc", "optimizer.tau1=abc .*use a number"),
        ("optimizer.beta=1.5", r"optimizer.beta=1.5 .*\(0, 1\]"),
        ("optimizer.tau1=0,1", "write optimizer.tau1=0.1"),
        ("problem=robust_regression problem.batch_size=1001", "batch_size=1001 .*1000 examples"),
        ("steps=0", "steps=0"),
        ("seed=-1", "seed=-1"),
        ("seed=range(0)", "no values"),
        ("wandb.mode=ofline", "did you mean offline"),
        ("hardware.device=cuda:99", "cuda:99 is not available.*hardware=cpu"),
        ("seed=range(1000000000) optimizer.p=range(1000)", "1,000,000,000,000 jobs.*max_jobs"),
        ("search=grid seeds=five max_jobs=100", "125 jobs"),
        ("optimizer.stepsizes=theorem", "needs l, mu"),
        ("problem=sine optimizer.stepsizes=theorem optimizer.p=3", "sets optimizer.p itself"),
        ("steps=(", "not an override"),
    ],
)
def test_bad_input_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        jobs(*overrides.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("experiment=fig1", "experiment=fig1 describes a sweep. Add -m"),
        ("seeds=five", "seeds=five describes a sweep. Add -m"),
        ("optimizer.tau1=0,1", "write optimizer.tau1=0.1"),
        ("stepz=1", "did you mean steps"),
        ("-m problem=wgan_liner", "did you mean wgan_linear"),
        ("-m optimizer=adam optimizer.tau1=1", "optimizer=adam has"),
        ("store=/dev/null/x", "store=/dev/null/x cannot be written"),
        ("--config-dir nowhere", "not a folder"),
    ],
)
def test_the_command_line_prints_one_line_and_starts_nothing(command, store, words, message):
    code, output = command("train", f"store={store}", *words.split())
    assert code == 1
    assert message in output
    assert output.count("\n") == 1
    assert not store.exists()


@pytest.mark.parametrize(("encoding", "size"), [("utf-8-sig", "1e-2"), ("utf-16", "'0.01'")])
def test_yaml_from_other_editors_gives_the_same_run(tmp_path, encoding, size):
    folder = own_problem(tmp_path / "mes idées")
    (folder / "experiment").mkdir()
    file = folder / "experiment/mine.yaml"
    text = (
        "# @package _global_\n# café\ndefaults:\n  - override /problem: own\nproblem:\n  size: {}\n"
    )
    file.write_text(text.format("0.01"), "utf-8")
    (clean,) = jobs("experiment=mine", config_dir=folder)
    file.write_bytes(f"---\n{text.format(size)}".replace("\n", "\r\n").encode(encoding))
    (other,) = jobs("experiment=mine", config_dir=folder)
    assert (other.id, other.config["problem"]["size"]) == (clean.id, 0.01)

    file.write_bytes(codecs.encode(text.format(1), "cp1252"))
    with pytest.raises(InputError, match=r"mine\.yaml.*Save it as UTF-8"):
        jobs("experiment=mine", config_dir=folder)


def test_a_forgotten_folder_and_an_empty_file_are_named(tmp_path, monkeypatch):
    folder = own_problem(tmp_path / "my code")
    with pytest.raises(InputError, match=r"give --config-dir the folder that holds problem/own"):
        jobs("problem=own")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="Add --config-dir 'my code'"):
        jobs("problem=own")
    for text, message in (("# Soon.", r"own\.yaml is empty"), ("size: 1", "names no class. Add")):
        (folder / "problem/own.yaml").write_text(text)
        with pytest.raises(InputError, match=message):
            jobs("problem=own", config_dir=folder)


def test_folders_beside_the_config_groups_take_no_key(tmp_path):
    (Store.create(tmp_path / "store").root / "multirun.yaml").touch()
    (tmp_path / "steps").mkdir()
    (job,) = jobs("store=there", "steps=3", config_dir=tmp_path)
    assert (job.store.endswith("there"), job.config["steps"]) == (True, 3)
