"""Options that every method has: schedules, clipping, weight decay, y's steps and the EMA's decay.

They stand beside a rule and not in it, so a rule's own field or method of the same name stays its
own.
"""

import copy
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from torch import Tensor

from ncpl.optim.arithmetic import power
from ncpl.optim.limits import (
    Decay,
    Flag,
    Limit,
    NonNegative,
    Positive,
    Repeats,
    SettingError,
    check_limits,
    one_of,
    up_to,
)

#: The factor on both stepsizes, given the steps taken so far and their total.
SCHEDULES: dict[str, Callable[[int, int], float]] = {
    "constant": lambda t, total: 1.0,
    "inverse_sqrt": lambda t, total: 1 / math.sqrt(t + 1),
    "linear": lambda t, total: max(0.0, 1 - t / total),
    "cosine": lambda t, total: (1 + math.cos(math.pi * min(1.0, t / total))) / 2,
}


def _are_milestones(values: Any) -> bool:
    if not isinstance(values, list | tuple) or not all(isinstance(v, numbers.Real) for v in values):
        return False
    return all(0 < v < 1 for v in values) or all(v >= 1 and v % 1 == 0 for v in values)


_MILESTONES = Limit(_are_milestones, "steps, as in [3000,6000], or shares of the run: [0.5,0.75]")


@dataclass(kw_only=True)
class StepOptions:
    """The defaults change nothing. In a batch of runs the numbers may be tensors."""

    schedule: Annotated[str, one_of(*SCHEDULES, "step")] = "constant"
    #: The largest norm of a player's gradient, as in ``clip_grad_norm_``.
    clip: Positive | None = None
    #: Adds ½λ‖w‖² to each player's loss, after clipping, as ``torch.optim.SGD`` does.
    weight_decay: NonNegative = 0.0
    #: For ``output="ema"``.
    ema_decay: Decay = 0.999
    #: Leaves the starting point out of that average, as Adam's bias correction does.
    ema_debias: Flag = False
    #: How many steps y takes in its turn.
    y_steps: Repeats = 1
    #: Step t is scaled by min(1, (t + 1) / warmup), and by 1 / (1 + decay · t).
    warmup: Annotated[int, up_to(10**12, least=0)] = 0
    decay: NonNegative = 0.0
    #: Where the schedule "step" multiplies the stepsizes by ``drop``.
    milestones: Annotated[list[float], _MILESTONES] | None = None
    drop: Positive = 0.1

    #: The options in which the runs of one batch may differ.
    NUMBERS: ClassVar = ("clip", "weight_decay", "ema_decay", "decay")
    #: The options that parameter groups and composed configs list only where they are set. Saved
    #: states lack them, and users' own keys had their names first.
    UNLISTED: ClassVar = ("y_steps", "warmup", "decay", "milestones", "drop")

    def __post_init__(self) -> None:
        check_limits(self)
        if self.schedule == "step" and not self.milestones:
            raise SettingError("schedule", "step", f"give it milestones: {_MILESTONES.wanted}")
        if self.schedule == "constant" and self.milestones:
            raise SettingError("milestones", self.milestones, "they need schedule=step")

    @property
    def decays(self) -> bool:
        """Whether there may be any weight decay."""
        return _may_count(self.weight_decay)

    @property
    def is_scheduled(self) -> bool:
        """Whether the stepsizes may change from step to step."""
        return self.schedule != "constant" or self.warmup > 1 or _may_count(self.decay)

    @property
    def ends_with_run(self) -> bool:
        """Whether the stepsizes depend on the run's length."""
        in_shares = self.schedule == "step" and min(self.milestones or [1]) < 1
        return in_shares or self.schedule in ("linear", "cosine")

    def shape(self, step: int, total: int) -> float:
        """Return the schedule's factor, ``step`` steps into a run of ``total``."""
        if self.schedule != "step":
            return SCHEDULES[self.schedule](step, total)
        place = step / total if self.ends_with_run else step
        return self.drop ** sum(place >= milestone for milestone in self.milestones or ())

    def factor(self, iteration: Any, shape: Any) -> Any:
        """Return the whole factor on a step's stepsizes: ``shape``, warmed up and decayed."""
        if self.warmup > 1:
            share = (iteration + 1) / self.warmup
            shape = shape * (share.clamp(max=1) if isinstance(share, Tensor) else min(1, share))
        return shape / (1 + self.decay * iteration) if _may_count(self.decay) else shape

    def ema_share(self, count: Any) -> Any:
        """Return the weight of the newest of ``count`` iterates in the exponential average."""
        decay: Any = self.ema_decay
        if not self.ema_debias:
            return 1 - decay
        start = power(decay, count) if isinstance(decay, Tensor) else decay**count
        return (1 - decay) / (1 - start)

    def with_values(self, **values: Any) -> Self:
        """Return a copy with other values, unchecked."""
        options = copy.copy(self)
        vars(options).update(values)
        return options


def _may_count(number: float | Tensor) -> bool:
    return not isinstance(number, int | float) or number != 0
