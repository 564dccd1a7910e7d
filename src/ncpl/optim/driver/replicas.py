"""Averages gradients over the processes of a ``DistributedDataParallel`` module.

That module averages only what ``backward`` leaves in ``.grad``, which a closure optimizer never
touches. So the modules that a closure calls are noted, and their work is done here.
"""

import contextlib
import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from ncpl.optim.derivatives import Gradients
from ncpl.optim.driver.parameters import working_dtype


class Replicas:
    """Which parameters have copies in other processes. A given ``group`` says that all do."""

    def __init__(self, group: Any = None) -> None:
        self._given = group
        self._groups: dict[Tensor, Any] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Replicas, ()  # A process group cannot be copied.

    @property
    def group(self) -> Any:
        """A process group over which gradients are averaged, or None."""
        return self._given or next(iter(self._groups.values()), None)

    def local(self, params: list[Tensor]) -> list[Tensor]:
        """Return the parameters whose gradients are not averaged."""
        return [] if self._given else [param for param in params if param not in self._groups]

    @contextlib.contextmanager
    def watching(self, params: list[Tensor]) -> Iterator[None]:
        """Note the replicated modules that run in this context, or around it, as in Lightning."""
        if not (dist.is_available() and dist.is_initialized() and self.local(params)):
            yield
            return
        seen = {DistributedDataParallel._get_active_ddp_module()}

        def note(module: nn.Module, inputs: Any) -> None:
            is_replica = isinstance(module, DistributedDataParallel)
            seen.add(module if is_replica else DistributedDataParallel._get_active_ddp_module())

        with nn.modules.module.register_module_forward_pre_hook(note):
            yield
        for module in filter(None, seen):
            self._groups |= dict.fromkeys(module._module_parameters, module.process_group)

    def average(self, params: list[Tensor], gradients: Gradients) -> Gradients:
        """Return the mean gradients. One that no process has stays None."""
        if self.group is None:
            return gradients
        buckets, means = defaultdict(list), list(gradients)
        for i, param in enumerate(params):
            if (group := self._given or self._groups.get(param)) is not None:
                buckets[group, param.device, working_dtype(param)].append(i)
        for (group, device, dtype), members in buckets.items():
            own = [gradients[i] for i in members]
            used = torch.tensor([g is not None for g in own], dtype=dtype, device=device)
            sizes = [params[i].numel() for i in members]
            pieces = [
                used.new_zeros(size) if g is None else g.to_dense().reshape(-1).to(dtype)
                for g, size in zip(own, sizes, strict=True)
            ]
            used, *pieces = _mean(torch.cat([used, *pieces]), group).split([len(own), *sizes])
            for i, is_used, piece in zip(members, used.tolist(), pieces, strict=True):
                means[i] = piece.view(params[i].shape) if is_used else None
        return means

    def average_number(self, number: Tensor) -> Tensor:
        """Return the mean of a number on which all replicas must decide alike."""
        return number if self.group is None else _mean(number.clone(), self.group)

    def first_seed(self, seed: int) -> int:
        """Return the seed of the group's first process, so that all draw the same output."""
        seeds = [seed] * dist.get_world_size(self.group)
        dist.all_gather_object(seeds, seed, self.group)
        return seeds[0]


def refuse_shards(params: list[Tensor]) -> None:
    """Refuse parameters of which each process holds a part."""
    dtensor = getattr(sys.modules.get("torch.distributed.tensor"), "DTensor", ())
    if any(isinstance(param, dtensor) or hasattr(param, "_fsdp_flattened") for param in params):
        raise TypeError(
            "The optimizers of both players do not support FSDP or other sharded parameters, whose "
            "gradients arrive only through backward(). Use DistributedDataParallel, or one torch "
            "optimizer for each player, with ncpl.optim.Smoothed around that of x."
        )


def _mean(tensor: Tensor, group: Any) -> Tensor:
    dist.all_reduce(tensor, group=group)
    return tensor.div_(dist.get_world_size(group))
