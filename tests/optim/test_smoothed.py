"""``Smoothed`` in ordinary loops, against the same loops with the pull written out."""

import copy
import io

import pytest
import torch
from methods import X0, Y0, f
from torch import nn

from ncpl import optim
from ncpl.optim import Smoothed


def players():
    return [torch.tensor(w, requires_grad=True) for w in (X0, Y0)]


@pytest.mark.parametrize(
    ("inner", "pull", "closure_optimizer"),
    [
        (torch.optim.SGD, {"p": 2.0}, lambda x, y: optim.SmoothedAGDA(x, y, 0.1, 0.1, 2.0, 0.4)),
        (
            torch.optim.Adam,
            {"gamma": 0.8},
            lambda x, y: optim.SmoothedAdam(x, y, 0.1, gamma=0.8, beta=0.4),
        ),
    ],
)
def test_it_is_the_rule_of_the_same_name(inner, pull, closure_optimizer):
    (x, y), (u, v) = players(), players()
    turns = Smoothed(inner([x], 0.1), beta=0.4, **pull), inner([y], 0.1, maximize=True)
    both = closure_optimizer([u], [v])
    for _ in range(30):
        both.step(lambda: f(u, v))
        for optimizer in turns:
            optimizer.zero_grad()
            f(x, y).backward()
            optimizer.step()
    torch.testing.assert_close([x, y], [u, v], atol=1e-12, rtol=0)


class ByHand:
    """The pull as hooks of the inner optimizer."""

    def __init__(self, optimizer):
        self.z = {}
        optimizer.register_step_pre_hook(self.before)
        optimizer.register_step_post_hook(self.after)

    def before(self, optimizer, *_):
        self.old = {x: (g, x.detach().clone()) for g in optimizer.param_groups for x in g["params"]}

    @torch.no_grad()
    def after(self, *_):
        for x, (group, old) in self.old.items():
            z = self.z.get(x, old)
            if x.grad is not None:
                x -= group["lr"] * group.get("p", 3) * (old - z)
            self.z[x] = z + 0.3 * (x - z)


def busy_loop(wrap):
    """With a scheduler, a scaler that skips a step, clipping, accumulation and a late group."""
    torch.manual_seed(0)
    net, late, unused = nn.Linear(3, 2), nn.Linear(2, 1), nn.Parameter(torch.ones(1))
    optimizer = wrap(torch.optim.AdamW([*net.parameters(), unused], 0.05))
    scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, total_steps=12)
    scaler = torch.amp.GradScaler("cpu")
    for step in range(12):
        if step == 8:
            optimizer.add_param_group({"params": late.parameters(), "p": 1.0, "lr": 0.02})
        optimizer.zero_grad()
        late.zero_grad()
        before = net.weight.detach().clone()
        for _ in range(2):
            loss = late(net(torch.randn(5, 3))).square().mean()
            scaler.scale(loss * (torch.inf if step == 4 else 1)).backward()
        scaler.unscale_(optimizer)
        nn.utils.clip_grad_norm_(net.parameters(), 0.1)
        scaler.step(optimizer)
        scaler.update()
        assert torch.equal(net.weight, before) == (step == 4)
        if step < 7:
            scheduler.step()
    return [*net.parameters(), *late.parameters(), unused]


def test_it_takes_part_in_a_busy_loop():
    def by_hand(optimizer):
        ByHand(optimizer)
        return optimizer

    found = busy_loop(lambda optimizer: Smoothed(optimizer, p=3, beta=0.3))
    torch.testing.assert_close(found, busy_loop(by_hand))
    assert not torch.allclose(found[0], busy_loop(lambda optimizer: optimizer)[0], atol=1e-3)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_it_resumes_exactly_and_can_be_copied(dtype):
    def start(p):
        x = torch.ones(3, dtype=dtype, requires_grad=True)
        return x, Smoothed(torch.optim.SGD([x], 0.1, momentum=0.5), p=p, beta=0.01)

    def run(x, optimizer):
        for _ in range(5):
            optimizer.zero_grad()
            optimizer.step(lambda: x.sin().sum().backward())

    (x, whole), (u, resumed), file = start(2), start(7), io.BytesIO()
    run(x, whole)
    torch.save(whole.state_dict(), file)
    u.data = x.detach().clone()
    v, copied = copy.deepcopy((x, whole))
    resumed.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    for pair in ((x, whole), (u, resumed), (v, copied)):
        run(*pair)
    assert x.tolist() == u.tolist() == v.tolist()
    assert resumed.centres[u].dtype == torch.float32
    resumed.param_groups[0]["lr"] = 0.5
    assert resumed.optimizer.param_groups[0]["lr"] == 0.5
    resumed.load_state_dict(whole.optimizer.state_dict())  # From before smoothing was added.
    assert not resumed.centres


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda sgd: Smoothed(sgd), "either p"),
        (lambda sgd: Smoothed(sgd, p=1, gamma=1), "either p"),
        (lambda sgd: Smoothed(sgd, p=-1), "p=-1"),
        (lambda sgd: Smoothed(sgd, p=1, beta=0), "beta=0"),
        (lambda sgd: Smoothed(players(), p=1), "wraps an optimizer"),
        (lambda sgd: Smoothed(optim.AGDA(*zip(players()), 1, 1), p=1), "one player"),
        (lambda sgd: Smoothed(sgd, p=1).add_param_group({"params": players(), "beta": 2}), "beta"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(torch.optim.SGD(players(), 0.1))
