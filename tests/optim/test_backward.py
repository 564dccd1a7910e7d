"""Gradient accumulation and a gradient scaler, with the optimizers of both players."""

import weakref

import pytest
import torch
from methods import METHODS
from torch import nn

from ncpl import optim

pytestmark = pytest.mark.filterwarnings("ignore:Inner loops hit")
DATA = torch.linspace(-1, 2, 24, dtype=torch.float64).view(8, 3).sin()


def trained(method, parts=None, scaler=None, two_losses=False):
    torch.manual_seed(0)
    net, critic = nn.Linear(3, 2).double(), nn.Linear(2, 1).double()
    optimizer = method.build(net.parameters(), critic.parameters(), clip=0.5)

    def loss(rows):
        f = critic(net(rows).tanh()).sin().sum() / 4
        return (f, f * 0.5 - 2 * f) if two_losses else f

    def in_parts(batch):
        yield from map(loss, batch.chunk(parts))

    for _ in range(4):
        value = optimizer.step(
            in_parts if parts else loss, sample=lambda: DATA[torch.randperm(8)[:4]], scaler=scaler
        )
        if scaler:
            scaler.update()
    return [*net.parameters(), *critic.parameters()], value, optimizer.gradient_calls


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_parts_and_a_scaler_change_no_number_and_no_count(method):
    scaler = None if method.option == "sga" else torch.amp.GradScaler("cpu", growth_interval=2)
    torch.testing.assert_close(trained(method, 2, scaler), trained(method), atol=1e-12, rtol=0)
    assert scaler is None or scaler.get_scale() == 2**18


def test_two_losses_come_in_parts_too():
    found = trained(METHODS[0], 4, torch.amp.GradScaler("cpu"), two_losses=True)
    torch.testing.assert_close(found, trained(METHODS[0], two_losses=True), atol=1e-12, rtol=0)


def ones():
    return [torch.ones(1, 1, requires_grad=True) for _ in range(2)]


@pytest.mark.parametrize("scaler", [None, torch.amp.GradScaler("cpu")])
def test_each_part_frees_its_graph_before_the_next(scaler):
    (x, y), held = ones(), []

    def pack(tensor):
        box = Box(tensor)
        held.append(weakref.ref(box))
        return box

    class Box:
        def __init__(self, tensor):
            self.tensor = tensor

    def closure():
        for _ in range(3):
            assert not any(box() for box in held)
            yield (x * y).sum()

    with torch.autograd.graph.saved_tensors_hooks(pack, lambda box: box.tensor):
        optim.GDA([x], [y], 0.1, 0.1).step(closure, scaler=scaler)
    assert len(held) >= 6
    assert x.item() == pytest.approx(0.7)


def test_a_sample_that_is_used_again_repeats_the_masks_of_all_its_parts():
    (x, y), masks = ones(), []

    def closure(batch):
        for _ in range(2):
            masks.append(torch.rand(()).item())
            yield (x * y).sum() * masks[-1]

    optimizer = optim.StormGDA([x], [y], 0.1, 0.1)
    for _ in range(2):
        optimizer.step(closure, sample=lambda: None)
    assert masks[2:4] == masks[4:] != masks[:2]


@pytest.mark.parametrize(("size", "scale"), [(1e-9, 2**16), (100, 2**9)], ids=["tiny", "huge"])
def test_a_scaler_saves_half_precision_gradients_and_skips_no_step(size, scale):
    (x, y), scaler = ones(), torch.amp.GradScaler("cpu")
    optimizer = optim.Extragradient([x], [y], 0.25 / size, 0.25 / size)

    def closure():
        yield (product := x @ y).float().sum() * size
        assert product.dtype == torch.float16

    with torch.autocast("cpu", torch.float16):
        optimizer.step(closure, scaler=scaler)
    scaler.update()
    assert [x.item(), y.item()] == pytest.approx([0.6875, 1.1875], abs=1e-3)
    assert scaler.get_scale() == scale


def test_a_gradient_that_no_scale_mends_is_left_out_with_a_warning():
    (x, y), scaler = ones(), torch.amp.GradScaler("cpu")
    with pytest.warns(RuntimeWarning) as said:
        optim.GDA([x], [y], 1, 1).step(lambda: (x * y).sum() * torch.nan, scaler=scaler)
    assert "not finite at any scale" in str(said[0].message)
    assert (x.item(), y.item(), scaler.get_scale()) == (1, 1, 2**16)


def test_mistakes_are_named():
    x, y = ones()
    with pytest.raises(ValueError, match="second derivatives"):
        optim.SGA([x], [y], 1, 1).step(lambda: x @ y, scaler=torch.amp.GradScaler("cpu"))
    with pytest.raises(TypeError, match="returned NoneType"):
        optim.GDA([x], [y], 1, 1).step(lambda: (part for part in ()))
    with pytest.raises(TypeError, match="some parts"):
        optim.GDA([x], [y], 1, 1).step(lambda: (part for part in (x @ y, (x @ y, -x @ y))))
    assert (x.item(), y.item()) == (1, 1)
