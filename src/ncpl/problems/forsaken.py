"""The "forsaken" game of Hsieh, Mertikopoulos and Cevher (2021)."""

import itertools
from dataclasses import dataclass

from torch import Tensor

from ncpl.problems.planar import Boxed

_AXIS = (-1.2, -0.4, 0.4, 1.2)


@dataclass(kw_only=True)
class Forsaken(Boxed):
    """f = x(y − 0.45) + h(x) − h(y) with h(u) = u²/4 − u⁴/2 + u⁶/6, in the box ±1.5.

    A limit cycle surrounds the solution, and attracts gradient descent ascent.
    """

    solution = (0.07802666873846007, 0.41193385136581985)
    starts = tuple(itertools.product(_AXIS, _AXIS))
    radius = 1.5

    def objective(self, x: Tensor, y: Tensor, sample: None) -> Tensor:
        return (x * (y - 0.45) + _h(x) - _h(y)).sum()


def _h(u: Tensor) -> Tensor:
    square = u * u
    return square * (1 / 4 + square * (square / 6 - 1 / 2))
