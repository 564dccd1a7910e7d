"""Ordinary code steps in a batch, and gives what it gives one run at a time."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import distributions, nn

from ncpl.engine import Batch, Training
from ncpl.engine.errors import NotBatchable
from ncpl.engine.preflight import try_out
from ncpl.optim.rules import AGDARule, MultiGDARule
from ncpl.problems import Problem

RULES = [AGDARule(tau1=0.05, tau2=0.3), AGDARule(tau1=0.1, tau2=0.1)]


class Game(Problem):
    def start(self, seed):
        return torch.randn(4), torch.full((4,), 0.25)

    def objective(self, x, y, sample):
        return x @ y + x @ x


def assert_batches(problem, rules=RULES):
    batch = Batch(problem, rules, [0, 1], 8, compile=False)
    outlook = try_out(batch)
    assert (outlook.obstacle, outlook.notes) == (None, ())
    together = Training(batch)
    together.run()
    for run in (0, 1):
        alone = Training(replace(batch.only(run), vectorise=False))
        alone.run()
        found, wanted = together.result(run), alone.result(0)
        for name, value in (wanted.final | wanted.history | wanted.summary).items():
            own = (found.final | found.history | found.summary)[name]
            np.testing.assert_allclose(own, value, 1e-9, 1e-12, err_msg=name)


LEVELS = {
    "count": lambda c, k, kept: c[kept.sum() - 1] / kept.sum(),
    "masks": lambda c, k, kept: c[kept][-1] / k[kept][-1],
    "largest": lambda c, k, kept: c[(rho := kept.nonzero().max())] / (rho + 1),
    "last": lambda c, k, kept: c[(rho := torch.nonzero(kept)[-1, 0])] / (rho + 1.0),
    "where": lambda c, k, kept: (c / k)[torch.where(kept)[0][-1]],
}


@pytest.mark.parametrize("name", LEVELS)
def test_the_textbook_projection_onto_the_simplex(name):
    class Projected(Game):
        def project_y(self, y):
            u, k = y.sort(descending=True).values, torch.arange(1, len(y) + 1)
            c = u.cumsum(0) - 1
            return (y - LEVELS[name](c, k, u - c / k > 0)).clamp(min=0)

    assert_batches(Projected)


def seeded(seed):
    return torch.Generator().manual_seed(seed)


def asserted(x):
    assert x.isfinite().all()
    return x.sum()


TERMS = {
    "density": lambda x: distributions.Normal(x, 2 + x.tanh()).log_prob(torch.ones(4)).mean(),
    "rsample": lambda x: distributions.Normal(x, 1.0).rsample((3,)).square().mean(),
    "sample": lambda x: distributions.Normal(x, x.exp()).sample() @ x,
    "bernoulli": lambda x: (d := distributions.Bernoulli(logits=x)).log_prob(d.sample()).sum(),
    "categorical": lambda x: (d := distributions.Categorical(logits=x)).log_prob(d.sample()),
    "divergence": lambda x: distributions.kl_divergence(
        distributions.Normal(x, 2.0), distributions.Normal(0.0, 1.0)
    ).sum(),
    "generator": lambda x: torch.randn(4, generator=seeded(1)) @ x,
    "global": lambda x: torch.randn(4, generator=torch.default_generator) @ x,
    "group": lambda x: x[x >= x.mean()].mean() + x.exp()[x < x.mean()].max() + x[x > 9].sum(),
    "assert": asserted,
}


@pytest.mark.parametrize("name", TERMS)
def test_a_term_of_the_objective(name):
    class Termed(Game):
        def objective(self, x, y, sample):
            return super().objective(x, y, sample) + TERMS[name](x)

    assert_batches(Termed)


def test_a_seeded_generator_in_metrics():
    class Measured(Game):
        def metrics(self, x, y):
            return {"a": TERMS["generator"](x), "b": TERMS["density"](x)}

    assert_batches(Measured)


def test_a_field_as_the_alpha_of_an_addition():
    class Fused(AGDARule):
        def update_x(self, x, state, grad):
            return x.add(grad, alpha=-self.tau1).addcmul_(x, grad, value=self.tau1 / 9), {}

    assert_batches(Game, [Fused(tau1=0.1, tau2=0.1), Fused(tau1=0.2, tau2=0.1)])


def test_batchnorm_in_a_player_that_takes_several_samples_a_step():
    class Normed(Problem):
        def start(self, seed):
            return torch.randn(4), nn.Sequential(nn.BatchNorm1d(4), nn.Linear(4, 1))

        def sample(self, count):
            return torch.randn(count, 6, 4)

        def objective(self, x, y, sample):
            return y(sample * x).sin().mean() + x @ x

    assert_batches(Normed, [MultiGDARule(tau1=0.1, tau2=0.1, y_steps=2)] * 2)


def test_a_layer_of_very_many_weights():
    class Wide(Problem):
        def start(self, seed):
            return nn.Linear(256, 257), nn.Linear(257, 1)

        def objective(self, x, y, sample):
            return y(x(torch.ones(4, 256))).mean()

    assert try_out(Batch(Wide, RULES, [0, 1], 8)).obstacle is None


@pytest.mark.parametrize(
    ("habit", "reason"),
    [
        (lambda own, x: own.counts[x.argmax()].add_(1), r"it writes \(.*\) to a tensor of which"),
        (
            lambda own, x: x[: x.argmax()].sum(),
            r"an index or a slice \(.*\) needs a tensor's value",
        ),
        (lambda own, x: x.roll(x.argmax(), 0)[0], r"roll \(.*\) needs a tensor's value"),
        (lambda own, x: x[x >= x.min()].std(), r"a mask or nonzero \(.*\) gives a shape"),
        (lambda own, x: x[0] if x[0] > 0 else x[1], r"it branches on a tensor"),
        (lambda own, x: torch.rand((), generator=own.source), r"changes self.source \(.*\); the"),
    ],
)
def test_what_cannot_batch_is_named_in_the_users_terms(habit, reason):
    class Unbatched(Game):
        def start(self, seed):
            self.counts, self.source = torch.zeros(4), seeded(0)
            return super().start(seed)

        def objective(self, x, y, sample):
            return x @ y + habit(self, x).clone()

    obstacle = try_out(Batch(Unbatched, RULES, [0, 1], 8)).obstacle
    assert re.search(reason, obstacle)
    assert "(test_ordinary.py, line" in obstacle


def test_a_run_that_blows_up_in_a_projection_leaves_the_batch_whole():
    class Projected(Game):
        def project_y(self, y):
            return y - y[(y < 1e300).nonzero().max()]

        def objective(self, x, y, sample):
            return (x @ y + x @ x) * 100

    rules = [AGDARule(tau1=1e-3, tau2=1e-3), AGDARule(tau1=1e9, tau2=1e9)]
    training = Training(Batch(Projected, rules, [0, 1], 50, compile=False))
    training.run()
    assert training.stepper.recorder.diverged.tolist() == [False, True]


def test_a_metric_that_catches_a_failed_check_keeps_its_own_answer():
    class Catching(Game):
        def objective(self, x, y, sample):
            return x @ x - y[0]

        def metrics(self, x, y):
            try:
                return {"scale": distributions.Normal(0, y[0]).scale}
            except ValueError:
                return {"scale": -1.0}

    training = Training(Batch(Catching, [AGDARule(tau1=0.1, tau2=0.01)], [0], 50, compile=False))
    training.run()
    assert set(training.history(0)["scale"][26:]) == {-1}
    assert "a check on a tensor's values" in training.obstacle


def test_a_check_that_fails_late_ends_the_batch():
    class Shrinking(Game):
        def objective(self, x, y, sample):
            return distributions.Normal(x, y[0]).mean.sum() - y[0]

    training = Training(Batch(Shrinking, [AGDARule(tau1=0.1, tau2=0.01)] * 2, [0, 1], 50))
    with pytest.raises(
        NotBatchable, match=r"a check on a tensor's values \(test_ordinary.py, line"
    ):
        training.run()


def test_batches_that_follow_each_other_share_their_samples():
    class Paired(Game):
        def sample(self, count):
            return torch.randn(count, 4), torch.randn(count)

        def objective(self, x, y, sample):
            return x @ (y + sample[0] * sample[1]) + x @ x

    batch = Batch(Paired, RULES, [0, 1], 8, compile=False)
    training, finals = Training(batch), []
    for seeds in ([0, 1], [2, 1], [0, 1], [0, 1]):
        assert training.restart(replace(batch, seeds=seeds))
        training.run()
        finals.append([training.result(run).final["x"].tolist() for run in (0, 1)])
    assert finals[0] == finals[2] == finals[3] != finals[1]
