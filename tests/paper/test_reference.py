"""The pipeline's problems, presets and rules against independent numbers.

trajectories.json holds iterates measured in float64 from the notebooks that the paper's authors
released (github.com/aorvieto/NCPL, commit 4ebe0b1).
"""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import torch

from ncpl.config.composer import Composer
from ncpl.config.job import JobMaker, batch_of
from ncpl.config.targets import build
from ncpl.engine import Training

CASES = json.loads(Path(__file__).with_name("trajectories.json").read_text())
COMPOSER = Composer()


def train(overrides, adjust, batched=True):
    """Run a config, with its problem's start or noise replaced by ``adjust``."""
    job = JobMaker().make(COMPOSER.compose(overrides), COMPOSER.defaults(overrides), overrides)
    batch = batch_of([job.config], vectorise=batched and "regression" not in overrides[0])
    problem = batch.make_problem()
    adjust(problem)
    training = Training(dataclasses.replace(batch, make_problem=lambda: problem))
    training.run()
    return training.result(0), problem


def overrides_of(case, steps):
    numbers = {"tau1", "tau2", "p", "beta", "lr", "beta1", "beta2"} & case.keys()
    groups = [f"problem={case['problem']}", f"optimizer={case['method']}"]
    return [*groups, f"steps={steps}", *(f"optimizer.{k}={case[k]}" for k in sorted(numbers))]


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


@pytest.mark.parametrize("case", CASES[:8], ids=lambda c: f"{c['problem']}-{c['method']}")
def test_wgans(case):
    def adjust(problem):
        x = {name: tensor(value) for name, value in case["start"].items() if name != "phi"}
        problem.start = lambda seed: (x, tensor(case["start"]["phi"]))
        noise = np.random.RandomState(case["noise_seed"]).standard_normal((problem.block, 1, 100))
        problem.sample = lambda count: tensor(noise)

    for steps, expected in case["after"].items():
        # The first steps are taken by the plain loop, and the long run by a batch.
        result, _ = train(overrides_of(case, steps), adjust, batched=int(steps) > 2)
        for name, value in expected.items():
            found = result.final["y" if name == "phi" else f"x.{name}"]
            np.testing.assert_allclose(found, value, rtol=0, atol=1e-6 if "lr" in case else 1e-9)


@pytest.mark.parametrize("case", CASES[8:], ids=lambda c: c["method"])
def test_regression(case):
    def adjust(problem):
        r = np.random.RandomState(case["noise_seed"])
        problem.inputs = tensor(r.standard_normal((12, 4)))
        problem.targets = tensor(3 * r.standard_normal(12))
        x = {}
        for i, (fan_in, out) in enumerate([(4, 256), (256, 64), (64, 1)], 1):
            x[f"w{i}"] = tensor(r.uniform(-1, 1, (out, fan_in)) / fan_in**0.5).T
            x[f"b{i}"] = tensor(r.uniform(-1, 1, out) / fan_in**0.5)
        problem.start = lambda seed: (x, problem.targets)

    small = ["problem.examples=12", "problem.features=4", "problem.batch_size=12"]
    for steps, expected in case["after"].items():
        result, problem = train(overrides_of(case, steps) + small, adjust)
        x = {key[2:]: tensor(value) for key, value in result.final.items() if key != "y"}
        found = {name: values[-1] for name, values in result.history.items()}
        found["prediction"] = problem.predict(x, None)
        for name, value in expected.items():
            np.testing.assert_allclose(found[name], value, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("method", "tau2", "p", "beta"), [("agda", 1, 0, 1), ("smoothed_agda", 0.5, 10, 0.9)]
)
def test_text_protocol_is_algorithms_1_and_2_on_the_linear_wgan(method, tau2, p, beta):
    draws = []

    def spy(problem):
        sample = problem.sample
        problem.sample = lambda count: draws.append(sample(count)) or draws[-1]

    overrides = ["problem=wgan_linear", f"optimizer={method}", "protocol=text", "steps=4"]
    result, _ = train(overrides, spy)
    # The engine's checks draw the same blocks again.
    for_x, for_y = {block.numpy().tobytes(): block.numpy() for block in draws}.values()
    assert abs(np.corrcoef([*for_x[0], *for_y[0]]) - np.eye(4)).max() < 0.4

    x, phi, z = np.ones(2), np.array([0.0, 1.0]), np.ones(2)
    for t in range(4):
        e = for_x[t, 0]
        slope = phi[0] + 2 * phi[1] * (x[0] + x[1] * e)
        x = x - 0.5 * (-np.array([slope.mean(), (slope * e).mean()]) + p * (x - z))
        fake, real = x[0] + x[1] * for_y[t, 0], 0.1 * for_y[t, 1]
        gaps = np.array([(real - fake).mean(), (real**2 - fake**2).mean()])
        phi = phi + tau2 * (gaps - 0.002 * phi)
        z = z + beta * (x - z)
        if t == 3 or t + 1 == result.diverged_at:
            break
    found = [result.final["x.mu"], result.final["x.sigma"], *result.final["y"]]
    np.testing.assert_allclose(found, [*x, *phi], rtol=1e-10)


def test_text_protocol_is_algorithm_2_on_the_minibatch_regression():
    draws = []

    def spy(problem):
        sample = problem.sample
        problem.sample = lambda count: draws.append(sample(count)) or draws[-1]

    small = ["problem.examples=12", "problem.features=4", "problem.batch_size=5", "steps=3"]
    result, problem = train(["problem=robust_regression", "protocol=text", *small], spy)
    torch.manual_seed(0)
    layers = [torch.nn.Linear(*s, dtype=torch.float64) for s in [(4, 256), (256, 64), (64, 1)]]
    net = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    y = problem.targets + 10 * tensor(np.random.RandomState(123).standard_normal(12))
    centres = [w.detach().clone() for w in net.parameters()]
    for rows, other in zip(draws[0][:3], draws[1][:3], strict=True):
        assert len(set(rows.tolist())) == 5
        net.zero_grad()
        ((net(problem.inputs[rows])[:, 0] - y[rows]) ** 2 / 2).mean().backward()
        with torch.no_grad():
            for w, z in zip(net.parameters(), centres, strict=True):
                w -= 5e-4 * (w.grad + 10 * (w - z))
                z += 0.5 * (w - z)
            y[other] += 5 * (problem.targets[other] - net(problem.inputs[other])[:, 0]) / 5
    np.testing.assert_allclose(result.final["y"], y, rtol=1e-12)
    np.testing.assert_allclose(result.final["x.w1"], layers[0].weight.detach().T, atol=1e-12)


@pytest.mark.parametrize(
    ("overrides", "offset_seed"), [([], 123), (["problem.offset_seed=null"], 1)]
)
def test_figure_3s_seeds_share_the_start_of_y(overrides, offset_seed):
    problem = build(COMPOSER.compose(["problem=robust_regression", *overrides]), "problem")
    r = np.random.RandomState(7)
    inputs = r.standard_normal((1000, 500))
    targets = inputs @ r.standard_normal(500) + 100 * r.standard_normal(1000)
    offset = 10 * np.random.RandomState(offset_seed).standard_normal(1000)
    np.testing.assert_allclose(problem.start(1)[1], targets + offset)
