"""optimizer=torch_optim against the loop that a user would write."""

import copy
import pkgutil
import re
import sys

import numpy as np
import pytest
import torch
from support import own_problem, sweep

from ncpl.config.composer import Composer
from ncpl.config.job import batch_of
from ncpl.config.overrides import prepare
from ncpl.engine.training import Training
from ncpl.errors import InputError
from ncpl.report.names import hyperparameters
from ncpl.sweep.stages import Sweep

PROBLEM = """
    def start(self, seed):
        x = {"w": torch.tensor([[1.0, -2.0], [0.5, 0.3]]), "unused": torch.ones(1, 1)}
        return x, torch.tensor([0.2, -0.1])

    def sample(self, count):
        return None

    def objective(self, x, y, sample):
        return (x["w"].cosh() + x["w"] @ y - y**4 - y * y).sum()

    def project_y(self, y):
        return y.clamp(-0.3, 0.3)
    """
#: It has no closure and no ``maximize``, and keeps a number outside ``state``.
SIGNS = """
import torch

class Signs(torch.optim.Optimizer):
    def __init__(self, params, lr=0.1):
        super().__init__(params, {"lr": lr})
        self.count = 0

    @torch.no_grad()
    def step(self):
        self.count += 1
        for group in self.param_groups:
            for p in group["params"]:
                if p.grad is not None:
                    p -= group["lr"] / self.count * p.grad.sign()
"""
ADAMW = "torch.optim.AdamW", {"lr": 0.05, "betas": [0.5, 0.9]}
SGD = "torch.optim.SGD", {"lr": 0.1, "momentum": 0.9}
LBFGS = "torch.optim.LBFGS", {"lr": 0.5, "max_iter": 3, "line_search_fn": "strong_wolfe"}
OWN = "signs.Signs", {"lr": 0.05}
STEPS = 6


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "signs.py").write_text(SIGNS)
    monkeypatch.syspath_prepend(tmp_path)
    sys.modules.pop("signs", None)
    return own_problem(tmp_path, PROBLEM)


def words(x, y):
    tables = {"x": {"_target_": x[0], **x[1]}, "y": {"_target_": y[0], **y[1]}}
    keys = [f"optimizer.{p}.{k}={v}" for p, table in tables.items() for k, v in table.items()]
    return ["optimizer=torch_optim", *keys]


def jobs(*overrides, folder=None):
    prepared = prepare(overrides, folder)
    return Sweep(Composer(prepared), prepared).jobs


def own_loop(of_x, of_y, order="x_first", schedule=None, clip=None, weight_decay=0, y_steps=1):
    w = torch.tensor([[1.0, -2.0], [0.5, 0.3]], dtype=torch.float64, requires_grad=True)
    y, calls = torch.tensor([0.2, -0.1], dtype=torch.float64, requires_grad=True), 0
    params = {"x": w, "y": y}
    optimizers = {
        name: pkgutil.resolve_name(target)([params[name]], **arguments)
        for name, (target, arguments) in {"x": of_x, "y": of_y}.items()
    }

    def closure(name, others):
        nonlocal calls
        a, b, own = *(others | {name: params[name]}).values(), params[name]
        loss = (1 if name == "x" else -1) * (a.cosh() + a @ b - b**4 - b * b).sum()
        (own.grad,), calls = torch.autograd.grad(loss, own), calls + 1
        if clip:
            torch.nn.utils.clip_grad_norm_(own, clip)
        own.grad += weight_decay * own.detach()
        return (loss + weight_decay / 2 * own.square().sum()).detach()

    for step in range(STEPS):
        others = {k: p.detach().clone() for k, p in params.items()}
        for name in "y" * y_steps + "x" if order == "y_first" else "x" + "y" * y_steps:
            optimizer, point = optimizers[name], others if order == "simultaneous" else params
            if schedule:
                optimizer.param_groups[0]["lr"] = optimizer.defaults["lr"] * (1 - step / STEPS)
            if isinstance(optimizer, torch.optim.LBFGS):
                optimizer.step(lambda name=name, point=point: closure(name, point))
            else:
                closure(name, point)
                optimizer.step()
            y.detach().clamp_(-0.3, 0.3)
    return w.detach(), y.detach(), calls


@pytest.mark.parametrize(
    ("x", "y", "options"),
    [
        (SGD, ADAMW, {"y_steps": 3}),
        (ADAMW, SGD, {}),
        (SGD, OWN, {"order": "y_first", "schedule": "linear", "clip": 1, "weight_decay": 0.1}),
        (LBFGS, LBFGS, {"order": "simultaneous", "weight_decay": 0.5}),
    ],
)
def test_it_equals_a_plain_loop_and_counts_every_closure(store, folder, x, y, options):
    extra = [f"optimizer.{key}={value}" for key, value in options.items()]
    (run,) = sweep(store, "problem=own", f"steps={STEPS}", *words(x, y), *extra, config_dir=folder)
    w, ascended, calls = own_loop(x, y, **options)
    np.testing.assert_allclose(run.final["x.w"], w, rtol=0, atol=1e-12)
    np.testing.assert_allclose(run.final["y"], ascended, rtol=0, atol=1e-12)
    assert run.history["gradient_calls"].iloc[-1] == calls
    assert f"x.lr={x[1]['lr']}" in hyperparameters(run)


EMBEDDING = """
    def start(self, seed):
        table = torch.linspace(-1, 1, 12).view(6, 2)
        return torch.ones(2), nn.Embedding.from_pretrained(table, freeze=False, sparse=True)

    def sample(self, count):
        return torch.arange(count)[:, None] * torch.tensor([1, 2, 2]) % 6

    def objective(self, x, y, rows):
        return (y(rows) @ x).sin().sum()
    """


@pytest.mark.parametrize("name", ["SparseAdam", "SGD", "Adagrad", "Adam"])
@pytest.mark.filterwarnings("ignore:Sparse invariant")
def test_a_sparse_embedding_gets_the_gradient_that_its_optimizer_takes(store, tmp_path, name):
    classes = ("torch.optim.SGD", {"lr": 0.1}), (f"torch.optim.{name}", {"lr": 0.1})
    given = "problem=own", "steps=4", "optimizer.clip=2", *words(*classes)
    (run,) = sweep(store, *given, config_dir=own_problem(tmp_path, EMBEDDING))
    x = torch.ones(2, dtype=torch.float64, requires_grad=True)
    y = torch.linspace(-1, 1, 12, dtype=torch.float64).view(6, 2).clone().requires_grad_()
    turns = torch.optim.SGD([x], 0.1), getattr(torch.optim, name)([y], 0.1, maximize=True)
    for step in range(4):
        rows = step * torch.tensor([1, 2, 2]) % 6
        for optimizer, w in zip(turns, (x, y), strict=True):
            (w.grad,) = torch.autograd.grad((y[rows] @ x).sin().sum(), w)
            torch.nn.utils.clip_grad_norm_(w, 2)
            w.grad = w.grad.to_sparse(1) if name == "SparseAdam" and w is y else w.grad
            optimizer.step()
    np.testing.assert_allclose(run.final["y.weight"], y.detach(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("protocol", ["code", "text"])
def test_sgd_sees_the_samples_that_agda_sees(store, protocol):
    common = f"protocol={protocol}", "steps=5"
    (agda,) = sweep(store, *common, "optimizer=agda", "optimizer.tau1=0.1", "optimizer.tau2=0.1")
    (sgd,) = sweep(store, *common, *words(*[("torch.optim.SGD", {"lr": 0.1})] * 2))
    np.testing.assert_allclose(sgd.history["grad_x_norm"], agda.history["grad_x_norm"], rtol=1e-12)


@pytest.mark.parametrize(("x", "y", "saves"), [(ADAMW, OWN, True), (SGD, LBFGS, False)])
def test_it_resumes_exactly_or_starts_again(folder, x, y, saves):
    given = "problem=own", "steps=8", "optimizer.schedule=cosine", *words(x, y)
    batch = batch_of([job.config for job in jobs(*given, folder=folder)], vectorise=False)
    whole, resumed, snapshots = Training(batch), Training(batch), []
    whole.stepper.chunk = 3
    whole.run(lambda: snapshots.append(copy.deepcopy(whole.snapshot())))
    resumed.restore(snapshots[1])
    assert resumed.step == (6 if saves else 0)
    resumed.run()
    np.testing.assert_equal(resumed.result(0).final, whole.result(0).final)
    np.testing.assert_equal(resumed.result(0).history, whole.result(0).history)


def test_its_keys_are_open_to_sweeps_and_searches():
    def settings(*overrides):
        return [job.config["optimizer"] for job in jobs("optimizer=torch_optim", *overrides)]

    swept = settings("optimizer.x.betas=[0,0.9],[0.5,0.9]")
    assert [own["x"]["betas"] for own in swept] == [[0, 0.9], [0.5, 0.9]]
    assert len(settings("search=grid", "optimizer.x.lr=0.5")) == 4
    assert (
        len({own["y"]["eps"] for own in settings("trials=4", "optimizer.y.eps=interval(0.1,1)")})
        == 4
    )
    drawn = settings("trials=2", "+optimizer.space={x:{eps:'interval(0.1,1)'}}")
    assert len({(own["x"]["eps"], own["x"]["lr"], own["y"]["lr"]) for own in drawn}) == 2


def test_a_users_class_is_part_of_a_runs_identity(folder):
    (before,) = jobs(*words(OWN, SGD), folder=folder)
    (folder / "signs.py").write_text(SIGNS.replace("+= 1", "+= 2"))
    del sys.modules["signs"]
    assert jobs(*words(OWN, SGD), folder=folder)[0].id != before.id


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("x.momentum=0.9", "Adam has no such key"),
        ("y.beats=[0.5,0.9]", "did you mean betas?"),
        ("x.lr=-1", "above 0"),
        ("x.lr=fast", "use a number"),
        ("x.betas=[0.5,1.5]", "Invalid beta"),
        ("x.betas=[0.5,0.6,0.7]", "betas=[0.5, 0.6, 0.7]"),
        ("x.amsgrad=no", "use true or false"),
        ("y.maximize=true", "by themselves"),
        ("x._target_=torch.optim.RMSProp", "did you mean torch.optim.RMSprop?"),
        ("x._target_=SGD", "did you mean torch.optim.SGD?"),
        ("x._target_=torch.nn.Linear", "subclass of torch.optim.Optimizer"),
        ("x._target_=absent.Mine", "working absent.py"),
        ("x=torch.optim.SGD", "x._target_="),
    ],
)
def test_a_bad_key_is_refused_before_any_work(override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        jobs("optimizer=torch_optim", f"optimizer.{override}")


def test_a_schedule_that_would_do_nothing_is_refused(store):
    with pytest.raises(InputError, match="Rprop does not read"):
        sweep(store, *words(("torch.optim.Rprop", {}), SGD), "optimizer.schedule=cosine")


def test_a_torch_class_in_place_of_a_rule_is_told_how_to_enter(store):
    with pytest.raises(InputError, match=r"defaults: \[torch_optim, _self_\]"):
        sweep(store, "optimizer=agda", "optimizer._target_=torch.optim.SGD")
