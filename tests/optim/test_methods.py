"""Every method in the table goes through every test here."""

import io
import itertools

import numpy as np
import pytest
import torch
from methods import METHODS, X0, Y0, Toy
from torch import nn

from ncpl.config.composer import CONF
from ncpl.engine import Batch, Training

pytestmark = pytest.mark.parametrize("method", METHODS, ids=str)


def run(optimizer, closure, steps):
    for _ in range(steps):
        optimizer.step(closure)


def run_until(has_arrived, optimizer, closure, most):
    """Take steps in tens, until two looks in a row find the players there."""
    looks = [False]
    while len(looks) <= most // 10 and not all(looks[-2:]):
        run(optimizer, closure, 10)
        looks.append(bool(has_arrived()))


def test_steps_match_numpy(method):
    optimizer, x, y, closure = method.start()
    for expected in itertools.islice(method.reference(X0, Y0, **method.settings), 60):
        optimizer.step(closure)
        np.testing.assert_allclose([x.tolist(), y.tolist()], expected, rtol=0, atol=method.rounding)
    assert optimizer.gradient_calls == round(60 * method.calls)


def test_converges_in_float32(method):
    optimizer, x, y, closure = method.start(torch.float32)
    run_until(lambda: torch.cat([x, y]).abs().max() < method.reaches, optimizer, closure, 400)
    assert x.dtype == torch.float32
    assert torch.cat([x, y]).abs().max() < method.reaches


def test_resumes_exactly(method):
    whole, x, y, closure = method.start(output="uniform", seed=1)
    run(whole, closure, 25)
    state, position, file = (
        whole.state_dict(),
        (x.detach().clone(), y.detach().clone()),
        io.BytesIO(),
    )
    run(whole, closure, 25)
    torch.save(state, file)  # Saved late, to show that further steps leave a state_dict alone.
    file.seek(0)

    resumed, u, v, closure = method.start(output="uniform", seed=2)
    u.data, v.data = position
    resumed.load_state_dict(torch.load(file, weights_only=True))
    run(resumed, closure, 25)
    assert torch.equal(torch.cat([x, y]), torch.cat([u, v]))
    assert resumed.gradient_calls == whole.gradient_calls
    whole.load_output()
    resumed.load_output()
    assert torch.equal(torch.cat([x, y]), torch.cat([u, v]))


@pytest.mark.parametrize("vectorise", [True, False])
def test_engine_option_equals_torch_optimizer(method, vectorise, rule_of):
    training = Training(Batch(Toy, [rule_of(method)], [0], steps=40, vectorise=vectorise))
    training.run()
    result = training.result(0)
    optimizer, x, y, closure = method.start()
    run(optimizer, closure, 40)
    found = [result.final["x"], result.final["y"]]
    np.testing.assert_allclose(found, [x.tolist(), y.tolist()], rtol=0, atol=method.rounding)
    assert result.history["gradient_calls"][-1] == optimizer.gradient_calls
    assert {"torch_optim", *(m.option for m in METHODS)} == {
        file.stem for file in CONF.glob("optimizer/*.yaml")
    }


def test_modules_with_frozen_and_unused_parameters(method):
    torch.manual_seed(0)
    net, critic, unused = nn.Linear(3, 2), nn.Linear(2, 1), nn.Parameter(torch.ones(2))
    net.bias.requires_grad_(False)
    net.weight.grad = torch.full_like(net.weight, 7.0)
    watched = [net.bias, unused, net.weight, critic.weight]
    before, address = [p.detach().clone() for p in watched], net.weight.data_ptr()
    optimizer = method.build([*net.parameters(), unused], critic.parameters())
    run(optimizer, lambda: critic(net(torch.ones(3)).tanh()).sum(), 3)
    assert list(map(torch.equal, watched, before)) == [True, True, False, False]
    assert (net.weight.grad == 7).all()
    assert critic.weight.grad is None
    assert net.weight.data_ptr() == address


def test_scheduler_scales_both_stepsizes(method):
    scheduled, x, y, closure = method.start()
    scheduler = torch.optim.lr_scheduler.LambdaLR(scheduled, lambda step: 0.5 * (step < 3))
    for _ in range(3):
        scheduled.step(closure)
        scheduler.step()
    assert [group["lr"] for group in scheduled.param_groups] == [0, 0]
    halved = {k: v / 2 if k.startswith(("tau", "lr")) else v for k, v in method.settings.items()}
    halved = method.settings | {"factor": 0.5} if method.option == "agraal" else halved
    expected = list(itertools.islice(method.reference(X0, Y0, **halved), 3))[-1]
    np.testing.assert_allclose([x.tolist(), y.tolist()], expected, atol=1e-12)


def test_projection_holds_at_every_closure_call(method):
    optimizer, x, y, closure = method.start(
        project_x=lambda w: w.clamp(min=-0.5), project_y=lambda w: w.clamp(min=0.3)
    )

    def checked():
        assert x.min() >= -0.5
        assert y.min() >= 0.3
        return closure()

    run_until(lambda: (y - 0.3).abs().max() < 1e-6, optimizer, checked, 150)
    assert y.tolist() == pytest.approx([0.3, 0.3], abs=1e-6)
