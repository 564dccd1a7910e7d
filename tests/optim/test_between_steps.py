"""What a user's loop does between two steps: it freezes, clips, loads and casts parameters."""

import copy
import warnings
from dataclasses import dataclass

import pytest
import torch
from methods import METHODS

from ncpl import optim

pytestmark = pytest.mark.filterwarnings("ignore:Inner loops hit", "ignore:After .* steps at ema")
every_method = pytest.mark.parametrize("method", METHODS, ids=str)


def ones(count, dtype=torch.float64):
    return [torch.ones(1, dtype=dtype, requires_grad=True) for _ in range(count)]


def point(*params):
    return torch.cat(params).detach()


def box(w):
    return w.clamp(-0.4, 0.4)


@every_method
@pytest.mark.filterwarnings("ignore:y was changed")
@pytest.mark.parametrize("output", ["average", "ema"])
def test_an_average_is_of_what_the_loop_left(method, output):
    optimizer, x, y, closure = method.start(output=output, ema_decay=0.8)
    expected = point(x, y)
    for step in range(9):
        x.requires_grad_(step % 3 == 1), y.requires_grad_(step % 4 != 1)
        before = point(x, y)
        optimizer.step(closure)
        frozen = torch.tensor([not w.requires_grad for w in (x, x, y, y)])
        assert torch.equal(point(x, y)[frozen], before[frozen])
        if step % 2:  # Looking at the output does not fix the point.
            with optimizer.at_output():
                optimizer.state_dict()
        y.data.copy_(box(y))
        expected = expected.lerp(point(x, y), 0.2 if output == "ema" else 1 / (step + 1))
    fresh, u, v, _ = method.start(output=output, ema_decay=0.8)
    fresh.load_state_dict(optimizer.state_dict())  # Without the weights.
    twin = copy.deepcopy(optimizer)
    for own in (optimizer, optimizer, fresh, twin):
        own.load_output()
    for params in ([x, y], [u, v], [group["params"][0] for group in twin.param_groups]):
        torch.testing.assert_close(point(*params), expected, atol=1e-12, rtol=0)


@every_method
def test_a_drawn_output_is_one_iterate_though_players_are_frozen(method):
    for seed in range(3):
        optimizer, x, y, closure = method.start(output="uniform", seed=seed)
        path = []
        for step in range(9):
            x.requires_grad_(step % 3 != 1), y.requires_grad_(step % 3 != 2)
            path.append(point(x, y).tolist())
            optimizer.step(closure)
        optimizer.load_output()
        assert point(x, y).tolist() in path


@pytest.mark.parametrize(
    "make",
    [
        lambda x, y, **o: optim.SmoothedAGDA(x, y, 0.2, 0.3, 2, 0.4, "y_first", **o),
        lambda x, y, **o: optim.DoublySmoothedGDA(
            x, y, 0.2, 0.3, 2, 1, 0.4, 0.7, "simultaneous", **o
        ),
        lambda x, y, **o: optim.SmoothedAdam(x, y, 0.1, order="y_first", **o),
        lambda x, y, **o: optim.StormGDA(x, y, 0.2, 0.3, **o),
        lambda x, y, **o: optim.SpiderGDA(x, y, 0.2, 0.3, period=5, **o),
        lambda x, y, **o: optim.SAPDPlus(x, y, 0.2, 0.3, 0.3, **o),
        lambda x, y, **o: optim.CatalystAGDA(x, y, 0.2, 0.3, 1, 0.5, max_inner=3, **o),
    ],
    ids=["smoothed", "doubly", "adam", "storm", "spider", "sapd", "catalyst"],
)
def test_a_clip_of_the_player_that_moves_last_is_a_projection(make):
    x, y, u, v = ones(4)
    clipped, projected = make([x], [y]), make([u], [v], project_x=box)
    for _ in range(20):
        clipped.step(lambda: x * y - y * y / 2)
        x.data.copy_(box(x))
        projected.step(lambda: u * v - v * v / 2)
        torch.testing.assert_close(point(x, y), point(u, v), atol=1e-12, rtol=0)


def test_the_state_may_be_read_and_set_between_steps():
    x, y = ones(2)
    optimizer = optim.SmoothedAGDA([x], [y], 1, 1, p=0, beta=0.5)
    optimizer.step(lambda: x + y)
    with torch.inference_mode():
        assert optimizer.state[x]["z"].item() == 0.5
    x.data.fill_(3)
    assert optimizer.state_dict()["state"][0]["z"].item() == 2
    optimizer.state[x]["z"].fill_(10)
    optimizer.step(lambda: x + y)
    assert optimizer.state[x]["z"].item() == 6


def test_a_users_rule_finds_z_updated_in_the_same_step():
    @dataclass(kw_only=True)
    class JumpToZ(optim.rules.SmoothedAGDARule):
        def step(self, game):
            super().step(game)
            game.x.move(lambda _, w, state: (state["z"], {}))

    x, y = ones(2)
    optim.MinimaxOptimizer([x], [y], JumpToZ(tau1=1, tau2=1, p=0, beta=0.5)).step(lambda: x + y)
    assert x.item() == 0.5


@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_alex_gda_follows_a_changed_y_and_says_so_once(dtype):
    x, y = ones(2, dtype)
    optimizer = optim.AlexGDA([x], [y], 0.1, 0.1, output="average")
    with warnings.catch_warnings(action="error"):
        for _ in range(3):
            optimizer.step(lambda: x @ y)
            with optimizer.at_output():
                optimizer.state_dict()
    optimizer.load_state_dict(optimizer.state_dict())
    x.data.zero_(), y.data.zero_()
    with pytest.warns(RuntimeWarning, match="project_y"):
        optimizer.step(lambda: x @ y)
    assert point(x, y).tolist() == [0, 0]
    x.data.fill_(4)
    with warnings.catch_warnings(action="error"):
        for _ in range(5):
            y.data.fill_(0.25)
            optimizer.step(lambda: x @ y)
    assert x.item() == pytest.approx(4 - 5 * 0.1 * 0.25)


def test_alex_gda_takes_a_frozen_step_for_one_of_length_zero():
    x, y, u, v = ones(4)
    frozen, still = optim.AlexGDA([x], [y], 0.1, 0.1), optim.AlexGDA([u], [v], 0.1, 0.1)
    for thawed in [(0, 1), (1, 1), (1, 0), (1, 0), (1, 1), (0, 1), (1, 1)]:
        for w, group, flag in zip((x, y), still.param_groups, thawed, strict=True):
            w.requires_grad_(bool(flag))
            group["lr"] = 0.1 * flag
        frozen.step(lambda: x @ y)
        still.step(lambda: u @ v)
    assert torch.equal(point(x, y), point(u, v))


@pytest.mark.parametrize("cls", [optim.StormGDA, optim.SpiderGDA])
def test_an_estimate_of_exact_gradients_stays_exact_through_frozen_steps(cls):
    x, y, u, v = ones(4)
    settings = {"period": 20} if cls is optim.SpiderGDA else {}
    optimizer, plain = cls([x], [y], 0.1, 0.1, **settings), optim.GDA([u], [v], 0.1, 0.1)
    for step in range(12):
        for w in (x, u):
            w.requires_grad_(step % 4 in (0, 3))
        optimizer.step(lambda: x @ y)
        plain.step(lambda: u @ v)
    torch.testing.assert_close(point(x, y), point(u, v), atol=1e-12, rtol=0)


def test_a_proximal_centre_moves_to_a_frozen_x():
    x, y = ones(2)
    optimizer = optim.SAPDPlus([x], [y], 0.5, 0.5, theta=0.01, mu_x=1)  # Loops of two steps.
    for step in range(8):
        x.requires_grad_(step % 2 == 1)
        optimizer.step(lambda: x * x / 2 - y * y)
    assert x.item() == 0.5**4


@pytest.mark.parametrize("late", ["added", "thawed", "thawed again"])
def test_sapd_plus_gives_a_late_tensor_no_momentum(late):
    x, y, w = ones(3)
    optimizer = optim.SAPDPlus([x], [y] if late == "added" else [y, w], 0.1, 0.1)
    for thawed in (late == "thawed again", False):
        w.requires_grad_(thawed)
        optimizer.step(lambda: x * y - w)
    w.requires_grad_().data.zero_()
    if late == "added":
        optimizer.add_param_group({"params": [w], "player": "max"})
    optimizer.step(lambda: x * y + w)
    assert w.item() == pytest.approx(0.1)
    optimizer.step(lambda: x * y + 2 * w)
    assert w.item() == pytest.approx(0.1 + 0.1 * (2 + 0.8))


@every_method
@pytest.mark.filterwarnings("error:y was changed")
@pytest.mark.parametrize("shape", [(), (2,)], ids=["scalar", "vector"])
def test_the_state_is_cast_with_its_parameter(method, shape):
    def trained(*types):
        x, y = (torch.full(shape, w, dtype=torch.float64, requires_grad=True) for w in (1, 0.5))
        optimizer = method.build([x], [y], output="average")
        for dtype in types:
            x.data, y.data = x.data.to(dtype), y.data.to(dtype)  # As Module.to does.
            optimizer.step(lambda: (x * x / 2 + x * y - y * y / 2).sum())
        x.data, y.data = x.data.double(), y.data.double()
        optimizer.load_output()
        return x, y

    single, double = torch.float32, torch.float64
    expected = trained(*[double] * 4)
    torch.testing.assert_close(trained(double, single, double, single), expected, atol=1e-6, rtol=0)
    torch.testing.assert_close(
        trained(single, torch.float16, double, single), expected, atol=2e-3, rtol=0
    )
