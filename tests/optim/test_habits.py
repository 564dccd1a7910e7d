"""The closure optimizers under what real training loops do."""

import warnings

import pytest
import torch
from methods import METHODS
from torch import nn
from torch.utils.checkpoint import checkpoint

from ncpl import optim


@pytest.mark.parametrize("placement", ["around", "inside", "both"])
def test_autocast_sees_the_weights_as_they_are(placement):
    x, y = (nn.Linear(1, 1, bias=False) for _ in "xy")
    nn.init.ones_(x.weight), nn.init.ones_(y.weight)
    optimizer = optim.Extragradient(x.parameters(), y.parameters(), 0.3, 0.3)

    def closure():
        with torch.autocast(
            "cpu", enabled=placement != "around" or torch.is_autocast_enabled("cpu")
        ):
            value = y(x(torch.ones(1, 1)))
        assert value.dtype == torch.bfloat16
        return value.float().sum()

    with torch.autocast("cpu", enabled=placement != "inside"):
        for _ in range(100):
            optimizer.step(closure)
        assert closure().item() == pytest.approx((x.weight * y.weight).item(), rel=0.02)
    assert [x.weight.item(), y.weight.item()] == pytest.approx([0.007, 0.018], abs=1e-3)


def test_a_group_key_is_applied_or_named():
    x, y = (torch.ones(1, requires_grad=True) for _ in "xy")
    with warnings.catch_warnings(action="error"):
        optimizer = optim.AdamGDA([{"params": [x], "beta1": 0.25, "name": "g"}], [y])
        torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, 10, cycle_momentum=False)
        optimizer.step(lambda: x * y)
    assert optimizer.state[x]["m"].item() == 0.75
    x.data.fill_(1)
    optim.GDA([{"params": [x], "weight_decay": 10}], [y], 0.01, 1).step(lambda: 0 * x + y)
    assert x.item() == pytest.approx(0.9)
    with pytest.warns(RuntimeWarning, match="'momentum' has no effect"):
        optimizer = optim.AGDA([{"params": [x], "momentum": 0.9}], [y], 1, 1)
    optimizer.param_groups[1]["tau2"] = 0.5
    with pytest.warns(RuntimeWarning, match="'tau2' has no effect.*under 'lr'"):
        optimizer.step(lambda: x * y)


@pytest.mark.filterwarnings("ignore:None of the inputs")
@pytest.mark.parametrize("habit", ["detach", "checkpoint", "two losses"])
def test_a_player_without_a_gradient_is_named(habit):
    x, y = nn.Linear(1, 1), nn.Linear(1, 1)
    closures = {
        "detach": lambda: y(x(torch.ones(1)).detach()),
        "checkpoint": lambda: y(checkpoint(x, torch.ones(1), use_reentrant=True)),
        "two losses": lambda: (y(x(torch.ones(1))).detach(), y(torch.ones(1))),
    }
    with pytest.warns(RuntimeWarning, match="min_params gets a gradient"):
        optim.AGDA(x.parameters(), y.parameters(), 1, 1).step(closures[habit])


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_complex_parameters_are_pairs_of_real_ones(method):
    real, x, y, closure = method.start()
    u, v = (torch.view_as_complex(w.detach().clone()).requires_grad_() for w in (x, y))
    paired = method.build([u], [v])
    for step in range(6):
        real.step(closure)
        paired.step(lambda: closure.func(torch.view_as_real(u), torch.view_as_real(v)))
        if step == 2:
            paired.load_state_dict(paired.state_dict())
    torch.testing.assert_close([torch.view_as_real(u), torch.view_as_real(v)], [x, y])


@pytest.mark.filterwarnings("ignore:An inner loop")
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_half_precision_keeps_its_state_in_float32(method):
    exact, x, y, closure = method.start(torch.float32)
    half, u, v, rounded = method.start(torch.bfloat16)
    for _ in range(150):
        exact.step(closure)
        half.step(rounded)
    half.load_state_dict(half.state_dict())
    assert {t.dtype for t in half.state[u].values() if t.is_floating_point()} == {torch.float32}
    assert u.dtype == torch.bfloat16
    torch.testing.assert_close(torch.cat([u, v]).float(), torch.cat([x, y]), atol=0.03, rtol=0)


def test_half_precision_survives_a_zero_gradient_tiny_steps_and_outside_changes():
    x, y = (torch.zeros(1, dtype=torch.float16, requires_grad=True) for _ in "xy")
    optim.TiAda([x], [y], 1, 1).step(lambda: x * y)
    assert [x.item(), y.item()] == [0, 0]
    optimizer = optim.GDA([x], [y], 1e-4, 1e-4)
    x.data.fill_(1)
    for _ in range(50):
        optimizer.step(lambda: x + y)
    assert x.item() == pytest.approx(0.995, abs=5e-4)
    x.data.fill_(2)
    optimizer.step(lambda: x + y)
    assert x.item() == 2


def test_what_needs_a_single_f_says_so():
    x, y = (torch.ones(1, requires_grad=True) for _ in "xy")
    with pytest.raises(TypeError, match="single f"):
        optim.stationarity.grad_phi_norm(lambda: (x * y, -x * y), [x], [y])
    with pytest.raises(TypeError, match="single f"):
        optim.CatalystAGDA([x], [y], 1, 1, 1, 1, gap=lambda c: 1.0).step(lambda: (x * y, -x * y))
