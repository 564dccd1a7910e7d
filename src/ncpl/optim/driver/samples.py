"""Where a closure's samples come from, and how the closure is called on one sample twice."""

import contextlib
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.parameter import is_lazy

from ncpl.memory.values import same
from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.derivatives import Gradients
from ncpl.optim.limits import Count, SettingError, check_limits

#: Calls the closure, and returns its values and its gradients.
Probe = Callable[[], tuple[Gradients, Gradients]]


@dataclass(frozen=True)
class Source:
    """What ``step`` was told about the data; see ``MinimaxOptimizer.step``."""

    sample: Callable[[], Any] | None = None
    data: Any = None
    batches: Count | None = None

    def __post_init__(self) -> None:
        check_limits(self)
        if self.sample is None:
            if self.data is not None or self.batches not in (None, 1):
                raise TypeError("data= and batches= need sample=, a function that returns a batch.")
        elif not callable(self.sample):
            raise TypeError(
                f"sample= takes a function that returns a new batch, not a "
                f"{type(self.sample).__name__}. For an iterator, pass sample=lambda: next(it)."
            )
        elif (self.data is None) != (self.batches is None):
            raise SettingError(
                "batches", self.batches, "give both data=, and the number of batches that it holds"
            )


class Generators:
    """The state, at one moment, of the global random generators of torch, Python and NumPy."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._torch = [torch.get_rng_state()]
        if device.type != "cpu":
            self._torch.append(torch.get_device_module(device).get_rng_state(device))
        self._python = random.getstate()
        numpy = sys.modules.get("numpy.random")
        self._numpy = numpy and numpy.get_state()

    def restore(self) -> None:
        """Undo the draws since that moment."""
        torch.set_rng_state(self._torch[0])
        for state in self._torch[1:]:
            torch.get_device_module(self._device).set_rng_state(state, self._device)
        random.setstate(self._python)
        if self._numpy:
            sys.modules["numpy.random"].set_state(self._numpy)

    def have_drawn(self) -> bool:
        """Say whether anything was drawn since that moment."""
        return self._values() != Generators(self._device)._values()

    def _values(self) -> list[Any]:
        numpy = self._numpy and (self._numpy[1].tolist(), *self._numpy[2:])
        return [[state.tolist() for state in self._torch], self._python, numpy]


class Draw:
    """One sample: the closure's arguments, and the random numbers of its first call on them."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments
        self._generators: Generators | None = None

    def call(self, closure: Callable[..., Any], device: torch.device) -> Any:
        """Call the closure. A repeated call draws what the first one drew, and uses nothing up."""
        now = Generators(device)
        if self._generators is None:
            self._generators = now
            return closure(*self._arguments)
        self._generators.restore()
        try:
            return closure(*self._arguments)
        finally:
            now.restore()


@contextlib.contextmanager
def keeping_buffers() -> Iterator[None]:
    """Afterwards, put back the buffers of every module that was called, such as BatchNorm's."""
    values: dict[Tensor, Tensor] = {}
    held: dict[nn.Module, dict[str, Any]] = {}

    def keep(module: nn.Module, *_: object) -> None:
        if not torch.compiler.is_compiling():
            held[module] = {k: b for k, b in module._buffers.items() if b is not None}
            for buffer in map(torch.func.debug_unwrap, module.buffers()):
                if buffer not in values and not is_lazy(buffer):
                    values[buffer] = buffer.clone()

    def hold_again(module: nn.Module, *_: object) -> None:
        # This cannot wait, since functional_call lends a module other buffers for one call.
        for name, buffer in {} if torch.compiler.is_compiling() else held[module].items():
            module._buffers[name] = buffer

    hooks = nn.modules.module
    with (
        hooks.register_module_forward_pre_hook(keep),
        hooks.register_module_forward_hook(hold_again),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", ".*global hooks on modules")
        yield
    for buffer, before in values.items():
        if not same(buffer, before):
            buffer.data = buffer.data.resize_as_(before).copy_(before)


def draws_at_random(probe: Probe, device: torch.device) -> bool:
    """Say whether a closure draws from the global generators; refuse one that cannot repeat."""
    start = Generators(device)
    first, is_random = probe(), start.have_drawn()
    start.restore()
    second = probe()
    start.restore()
    if not _agree(first, second):
        raise ValueError(
            "This method takes two gradients on one sample, but two calls of the closure gave "
            "different results, as when it takes from a DataLoader. Draw the batch outside it: "
            "opt.step(closure, sample=draw) calls closure(batch), with batch = draw()."
        )
    return is_random


class Landmark:
    """A point and the closure's result there, to see at a later step if its data have changed."""

    def __init__(self, params: list[Tensor], probe: Probe) -> None:
        self._params = params
        self._point, self._result = [param.clone() for param in params], probe()

    def check(self, params: list[Tensor], probe: Probe) -> None:
        """Refuse a closure that now gives another result at the point."""
        here = [param.clone() for param in self._params]
        try:
            self._go_to(self._point)
            result = probe()
        finally:
            self._go_to(here)
        # If other parameters are frozen by now, only the values can be compared.
        parts = 2 if list(map(id, params)) == list(map(id, self._params)) else 1
        if not _agree(self._result[:parts], result[:parts]):
            raise ValueError(
                "This method needs the gradient on all the data, but the closure changes from step "
                "to step, as when it holds one batch. Write opt.step(closure, sample=draw, "
                "data=everything, batches=n), or pass batches=1 if it does use all the data."
            )

    def _go_to(self, point: list[Tensor]) -> None:
        for param, value in zip(self._params, point, strict=True):
            param.copy_(value)


def _agree(first: tuple[Gradients, ...], second: tuple[Gradients, ...]) -> bool:
    """Compare to half of the digits, since a GPU does not always add in the same order."""
    for ours, theirs in zip(first, second, strict=True):
        pairs = [
            (a, b.to(a.device))
            for a, b in zip(ours, theirs, strict=True)
            if a is not None and b is not None
        ]
        eps = max((torch.finfo(t.dtype).eps for pair in pairs for t in pair), default=0.0)
        if squared_norm([a - b for a, b in pairs]) > eps * squared_norm([a for a, _ in pairs]):
            return False
    return True
