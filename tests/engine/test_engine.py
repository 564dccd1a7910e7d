import dataclasses
import math
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from methods import Toy

from ncpl.engine import Batch, Training
from ncpl.engine.backends.inductor import has_cpp_compiler
from ncpl.engine.recording.history import recorded_steps
from ncpl.optim import rules
from ncpl.problems.auc_cancer import CancerAUC
from ncpl.problems.quadratic import Quadratic
from ncpl.problems.rank_deficient import RankDeficient
from ncpl.problems.robust_regression import RobustRegression
from ncpl.problems.sine import Sine
from ncpl.problems.wgan_linear import LinearWGAN
from ncpl.problems.wgan_neural import NeuralWGAN


def smoothed(tau, **more):
    return rules.SmoothedAGDARule(tau1=tau, tau2=2 * tau, p=2.0, beta=0.5, **more)


def results(batch):
    training = Training(batch)
    training.run()
    return [training.result(i) for i in range(len(batch.seeds))]


def assert_same(a, b, tolerance=0.0):
    assert a.diverged_at == b.diverged_at
    for mine, theirs in ((a.history, b.history), (a.final, b.final), (a.summary, b.summary)):
        assert mine.keys() == theirs.keys()
        for key in mine:
            np.testing.assert_allclose(mine[key], theirs[key], tolerance, tolerance, err_msg=key)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize(
    ("problem", "rule"),
    [
        (LinearWGAN, smoothed),
        (partial(NeuralWGAN, shared_noise=False), partial(smoothed, output="uniform")),
        (NeuralWGAN, lambda tau: rules.SmoothedAdamRule(lr=tau / 10)),
        (partial(Sine, sigma=1.0), lambda tau: rules.TiAdaRule(tau1=tau, tau2=tau)),
        (
            partial(RankDeficient, sigma=1.0),
            lambda t: rules.CatalystEGRule(tau1=t, tau2=t, l=1, mu=t),
        ),
        (CancerAUC, smoothed),
    ],
)
@pytest.mark.usefixtures("one_check")
def test_a_run_is_bitwise_the_same_alone_and_among_others(problem, rule, dtype):
    taus, seeds = np.linspace(0.01, 0.1, 37).tolist(), [i % 5 for i in range(37)]
    batch = Batch(problem, [rule(tau) for tau in taus], seeds, 20, dtype=dtype, compile=False)
    together = results(batch)
    for i in (2, 36):
        (alone,) = results(dataclasses.replace(batch, rules=[batch.rules[i]], seeds=[seeds[i]]))
        assert_same(alone, together[i])
    assert not np.array_equal(together[0].final["y"], together[1].final["y"])


@pytest.mark.skipif(not has_cpp_compiler(), reason="needs a C++ compiler")
@pytest.mark.parametrize("backend", ["lanes", "inductor"])
def test_compiled_agrees_with_eager_to_rounding(backend):
    stepsizes = [smoothed(t) for t in (0.02, 0.05, 50.0)]
    batch = Batch(NeuralWGAN, stepsizes, [0, 1, 0], 200, compile=True, backend=backend)
    training = Training(batch)
    training.run()
    assert (training.mode, training.stepper.backend) == ("compiled", backend)
    for i, eager in enumerate(results(dataclasses.replace(batch, compile=False))):
        assert_same(training.result(i), eager, 1e-9)


def test_without_a_compiler_it_says_so_and_steps_eagerly(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    training, said = Training(Batch(Toy, [smoothed(0.1)], [0], 5, compile=True)), []
    training.run(notify=said.append)
    assert training.mode == "eager"
    assert "no C++ compiler" in said[0]


def test_a_short_run_does_not_compile():
    training = Training(Batch(NeuralWGAN, [smoothed(0.1)], [0], 500))
    training.run()
    assert training.mode == "eager"


def test_a_diverged_run_keeps_its_curve_and_disturbs_no_other():
    batch = Batch(Toy, [rules.GDARule(tau1=tau, tau2=0.1) for tau in (2.2, 0.1)], [0, 0], 1000)
    blown, calm = results(batch)
    assert 100 < blown.diverged_at == blown.history["step"][-1] < 1000
    assert blown.history["grad_x_norm"][-2] <= 1e12 < blown.history["grad_x_norm"][-1]
    assert np.isfinite(blown.final["x"]).all()
    assert_same(calm, results(dataclasses.replace(batch, rules=batch.rules[1:], seeds=[0]))[0])


@pytest.mark.parametrize("vectorise", [True, False])
def test_a_snapshot_resumes_bitwise(vectorise):
    rule = rules.AdamRule(output="uniform")
    batch = Batch(CancerAUC, [rule], [3], 250, vectorise=vectorise)
    whole, snapshots = Training(batch), []
    whole.run(lambda: snapshots.append({k: a.copy() for k, a in whole.snapshot().items()}))
    resumed = Training(batch)
    resumed.restore(snapshots[0])
    assert 0 < resumed.step < 250
    resumed.run()
    assert_same(resumed.result(0), whole.result(0))


@given(st.integers(1, 10**7), st.integers(1, 3000))
def test_recorded_steps_keep_both_ends_in_bounded_memory(steps, rows):
    chosen = recorded_steps(steps, rows)
    early = min(rows // 20, steps)
    assert chosen[-1] == steps
    assert chosen[:early].tolist() == list(range(early))
    assert (np.diff(chosen) > 0).all()
    assert len(chosen) <= 1.5 * rows + 30


@pytest.mark.parametrize("period", [2, 5, 25, 50])
def test_thinning_sees_every_phase_of_an_oscillation(period):
    late = recorded_steps(50_000, 2000)[300:]
    assert abs(np.exp(2j * np.pi * late / period).mean()) < 0.08


def test_neural_moments_and_primal_match_quadrature():
    torch.manual_seed(1)
    problem = NeuralWGAN()
    x = {name: w.detach().double() for name, w in problem.start(0)[0].items()}
    x["w1"][0] = 0  # A unit without a kink.
    e = torch.linspace(-9, 9, 400_001, dtype=torch.float64)
    weights, fake = torch.softmax(-e * e / 2, 0), problem.generate(x, e)
    mean, square = weights @ fake, weights @ fake**2
    torch.testing.assert_close(problem.moments(x), (mean, (square - mean**2).sqrt()))
    torch.testing.assert_close(problem.primal(x), (mean**2 + (0.01 - square) ** 2) / 0.004)


@pytest.mark.parametrize("problem", [Quadratic, RankDeficient])
def test_contraction_predicts_the_measured_rate(problem):
    rule = rules.SmoothedAGDARule(tau1=0.5, tau2=1.0, p=2.0, beta=0.02)
    (result,) = results(Batch(partial(problem, kappa=4.0), [rule], [0], 1000))
    distance = result.history["distance"]
    measured = math.log(distance[1000] / distance[800]) / 400
    assert math.log1p(-result.summary["contraction"]) == pytest.approx(measured, rel=1e-4)


def test_stationarity_by_closed_form_and_by_inner_solve():
    class Hidden(RobustRegression):
        def primal(self, x):
            return None

    def summary(cls, lam):
        problem = partial(cls, examples=6, features=2, batch_size=6, lam=lam)
        batch = Batch(problem, [smoothed(1e-3)], [0], 2, stationarity=True, vectorise=False)
        return results(batch)[0].summary

    closed, solved = summary(RobustRegression, 2.0), summary(Hidden, 2.0)
    assert solved == pytest.approx(closed, rel=1e-4)
    assert closed["stationarity_phi"] != pytest.approx(closed["stationarity_f"], rel=0.01)
    assert math.isnan(summary(RobustRegression, 1.0)["stationarity_phi"])


def test_auc_objective_at_its_saddle_is_the_pairwise_loss():
    problem = CancerAUC()
    inputs, positive = problem.train
    w = torch.linspace(-0.1, 0.1, 30, dtype=torch.float64)
    plus, minus = (inputs[positive == label] @ w for label in (1, 0))
    x = {"w": w, "a": plus.mean(), "b": minus.mean()}
    value = problem.objective(x, minus.mean() - plus.mean(), torch.arange(len(inputs)))
    pairwise = ((1 - plus[:, None] + minus) ** 2).mean()
    torch.testing.assert_close(value, problem.share * (1 - problem.share) * (pairwise - 1))
