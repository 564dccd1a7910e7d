"""What the games between two scalar players share: a known solution, and starts by seed."""

from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ncpl.optim.limits import Positive
from ncpl.problems.base import Problem


@dataclass(kw_only=True)
class Planar(Problem):
    """A noise-free game on the plane."""

    #: The stationary point that ``distance`` is measured to.
    solution: ClassVar[tuple[float, float]] = (0.0, 0.0)
    #: The starts of the first seeds. Later seeds draw theirs from the square ±``radius``.
    starts: ClassVar[tuple[tuple[float, float], ...]] = ()
    radius: ClassVar[float]

    criterion = "distance"
    fast_arithmetic = True
    block = 1000

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        if seed < len(self.starts):
            point = torch.tensor(self.starts[seed])
        else:
            point = self.radius * (2 * torch.rand(2) - 1)
        return point[:1], point[1:]

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        return {"distance": (x[0] - self.solution[0]) ** 2 + (y[0] - self.solution[1]) ** 2}


@dataclass(kw_only=True)
class Boxed(Planar):
    """A game whose players are kept within ±``radius``."""

    #: Another upper end, so that the solution need not lie near the middle of the box.
    upper: Positive | None = None

    def project_x(self, x: Tensor) -> Tensor:
        return x.clamp(-self.radius, self.upper or self.radius)

    def project_y(self, y: Tensor) -> Tensor:
        return y.clamp(-self.radius, self.upper or self.radius)

    def primal(self, x: Tensor) -> Tensor:
        # f has several local maxima in y, so an ascent could stop at the wrong one. Each round
        # searches a grid around the last one's best point. Only f(·, best) is differentiated.
        best, width = x.new_zeros(1), max(self.radius, self.upper or 0)
        offsets = torch.linspace(-1, 1, 2001, dtype=x.dtype, device=x.device)[:, None]
        for _ in range(3):
            tries = self.project_y(best + width * offsets)
            values = torch.vmap(self.objective, (None, 0, None))(x.detach(), tries, None)
            best, width = tries[values.argmax()], width / 1000
        value: Tensor = self.objective(x, best, None)
        return value
