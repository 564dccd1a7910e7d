"""A user's own problems and optimizers, the examples, and the README's snippets."""

import re
import runpy
import shlex

import pytest
import torch
from support import QUIET, ROOT, own_problem, sweep

import ncpl
from ncpl.errors import InputError
from ncpl.optim import MinimaxOptimizer
from ncpl.report.page.report import Report

EXAMPLES = ROOT / "examples"


def test_the_examples_are_batched_ranked_and_drawn(store, tmp_path):
    choice = ["problem=shifted_sine", "optimizer=heavy_ball,agda", "seed=0,1", "steps=200"]
    runs = sweep(store, *choice, "optimizer.tau1=0.001,0.05", config_dir=EXAMPLES)
    assert {(run.provenance["mode"], run.provenance["batch"]) for run in runs} == {("eager", 4)}
    report = Report(runs)
    for entry in report.boards[0].entries:
        assert entry.runs[0].config["optimizer"]["tau1"] == 0.05
        assert entry.score < -1.2
    assert "heavy_ball" in report.write(tmp_path / "report").read_text()
    assert (tmp_path / "report/figures/curves_shifted_sine.pdf").exists()


@pytest.mark.parametrize("value", ["-1", "nan", "fast"])
def test_an_own_rules_stepsize_is_checked(store, value):
    with pytest.raises(InputError, match=f"optimizer.tau1={value}"):
        sweep(store, "optimizer=heavy_ball", f"optimizer.tau1={value}", config_dir=EXAMPLES)


def test_an_unknown_key_of_an_own_class_points_to_its_yaml_file(store):
    with pytest.raises(InputError, match=r"unknown key\. .* If damping is a field .* YAML file"):
        sweep(store, "optimizer=heavy_ball", "optimizer.damping=1", config_dir=EXAMPLES)
    with pytest.raises(InputError, match=r"epochs=3.* finite"):
        sweep(store, "epochs=3")


def test_slow_metrics_are_named_and_a_narrow_curve_is_drawn_as_it_is(tmp_path, store, capsys):
    body = "criterion = 'loss'\ndef metrics(self, x, y):\n    return {'loss': 2 + max(x).tanh()}"
    runs = sweep(store, "problem=own", "seed=0,1", config_dir=own_problem(tmp_path, body))
    assert re.search(r"metrics one run at a time: .*own.py, line", capsys.readouterr().err)
    assert ncpl.plot(store=runs).axes[0].get_ylabel() == "loss"


def test_an_own_rule_is_also_a_torch_optimizer():
    rule = runpy.run_path(EXAMPLES / "optimizer/heavy_ball.py")["HeavyBall"]
    x, y = (torch.zeros(1, requires_grad=True) for _ in range(2))
    optimizer = MinimaxOptimizer([x], [y], rule(tau1=1.0, tau2=2.0, momentum=0.5))
    for _ in range(2):
        optimizer.step(lambda: x + y)
    assert (x.item(), y.item()) == (-2.5, 5.0)


def test_the_gan_example_learns_its_target():
    names = runpy.run_path(EXAMPLES / "train_gan.py")
    torch.testing.assert_close(names["mean"], names["MEAN"], atol=0.15, rtol=0)
    torch.testing.assert_close(names["std"], names["STD"], atol=0.15, rtol=0)


def test_readme_snippets_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    readme, short = (ROOT / "README.md").read_text(), ["steps=5", "hardware.workers=0", *QUIET]
    lines = re.findall(
        r"^(?:python train\.py|ncpl) ?.*",
        "".join(re.findall(r"```sh\n(.*?)```", readme, re.S)),
        re.M,
    )
    assert len(lines) >= 4
    for line in lines:
        words = shlex.split(line.replace("python train.py", "ncpl train"), comments=True)[1:]
        code, output = command(*words, *(short if words[0] == "train" else []))
        assert code == 0, output
    snippets = re.findall(r"```python\n(.*?)```", readme, re.S)
    assert snippets
    for snippet in snippets:
        exec(snippet, {})


@pytest.mark.parametrize(
    ("body", "why"),
    [
        (
            "def objective(self, x, y, s):\n    return x @ y if x[0].item() > 0 else x @ y - y @ y",
            "item",
        ),
        (
            "def objective(self, x, y, s):\n    import numpy\n"
            "    return numpy.random.rand() * x @ y - y @ y",
            r"NumPy's random generator \(own.py, line",
        ),
    ],
)
def test_code_that_cannot_be_vectorised_runs_alone_and_repeatably(
    tmp_path, store, capsys, body, why
):
    folder = own_problem(tmp_path, body)
    runs = sweep(store, "problem=own", "seed=0,1", config_dir=folder)
    assert re.search(f"runs one at a time: .*{why}", capsys.readouterr().err)
    assert [(run.status, run.provenance["mode"]) for run in runs] == [("completed", "single")] * 2
    (again,) = sweep(tmp_path / "other", "problem=own", "seed=1", config_dir=folder)
    assert again.history.equals(runs[1].history)


@pytest.mark.parametrize(
    ("body", "yaml", "message"),
    [
        ("objective = Problem.objective", "", r"no method objective\. Define objective\(self, x"),
        ("def objective(self, x, y, s):\n    return x * y", "", r"scalar.*shape \(2,\)"),
        ("def sample(self, count):\n    return torch.randn(2)", "", r"first axis.*gave \(2,\)"),
        ("def start(self, seed):\n    return torch.ones(2)", "", r"pair \(x, y\)"),
        ("def start(self, seed):\n    return 1.0, 1.0", "", "x must be a float tensor"),
        ("def metrics(self, x, y):\n    return {'m': x}", "", "metric m has shape"),
        ("criterion = 'loss'", "", "criterion loss"),
        ("", "sise: 2", r"does not take problem.sise=2 \(did you mean size"),
        ("import no_such_module", "", r"cannot be imported.*no_such_module.*own.py, line"),
        ("", "a: [", "not valid YAML"),
    ],
)
def test_a_mistake_in_an_own_problem_is_named_before_work_starts(
    tmp_path, store, body, yaml, message
):
    with pytest.raises(InputError, match=message):
        sweep(store, "problem=own", config_dir=own_problem(tmp_path, body, yaml))
    assert not list(store.glob("runs/*"))


def test_a_problems_projection_applies(tmp_path, store):
    folder = own_problem(tmp_path, "def project_y(self, y):\n    return y.clamp(min=2.0)")
    assert sweep(store, "problem=own", config_dir=folder)[0].final["y"].tolist() == [2, 2]


def test_the_applications_learn_and_are_drawn(store, tmp_path):
    (auc,) = sweep(store, "problem=auc_cancer", "steps=300")
    assert auc.summary["test_auc"] > 0.95
    assert auc.summary["logistic_test_auc"] > 0.95
    both = sweep(
        store, "problem=dro_digits", "problem.robust=true,false", "optimizer=adam", "steps=60"
    )
    for run in both:
        assert 0.3 < run.summary["test_attacked_accuracy"] < run.summary["test_accuracy"]
        assert run.final["y"].any() == run.config["problem"]["robust"]
    tables = {p.name: p.render()[1] for p in Report([auc, *both]).plots if p.name in ("dro", "auc")}
    assert "ordinary training" in set(tables["dro"]["method"])
    assert "logistic regression" in set(tables["auc"]["method"])


def test_the_smoothed_gan_example_learns_its_target():
    names = runpy.run_path(EXAMPLES / "smooth_gan.py")
    torch.testing.assert_close(names["mean"], names["MEAN"], atol=0.15, rtol=0)
    torch.testing.assert_close(names["std"], names["STD"], atol=0.15, rtol=0)


def test_the_manuals_rules_take_the_steps_that_it_says():
    names = {"__name__": __name__}
    manual = (ROOT / "docs/extending.md").read_text("utf-8")
    for snippet in re.findall(r"```python\n(.*?)```", manual, re.S):
        exec(snippet, names)

    def after(rule, steps):
        x, y = (torch.ones(1, dtype=torch.float64, requires_grad=True) for _ in "xy")
        optimizer = MinimaxOptimizer([x], [y], rule)
        for _ in range(steps):
            optimizer.step(lambda: x @ y)
        return x.item(), y.item()

    assert after(names["Consensus"](lr=0.1, gamma=2.0), 1) == pytest.approx((0.7, 0.9))
    assert after(names["Decaying"](tau1=0.5, tau2=2.0), 2)[0] == pytest.approx(0.5 - 0.5**0.5)
