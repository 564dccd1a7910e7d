"""The bilinearly coupled game of Grimmer et al. (2020), as Zheng et al. (2023) set it."""

from dataclasses import dataclass

from torch import Tensor

from ncpl.problems.planar import Boxed

_SIDES = tuple((edge, along) for edge in (-4.0, 4.0) for along in (-2.0, 0.0, 2.0))


@dataclass(kw_only=True)
class CoupledQuartic(Boxed):
    """f = g(x) + 10xy − g(y) with g(u) = (u² − 1)(u² − 9), in the box ±4.

    At the solution (0, 0), f is concave in x and convex in y: both players curve the wrong way.
    """

    starts = _SIDES + tuple((along, edge) for edge, along in _SIDES)
    radius = 4.0

    def objective(self, x: Tensor, y: Tensor, sample: None) -> Tensor:
        return (_g(x) + 10 * x * y - _g(y)).sum()


def _g(u: Tensor) -> Tensor:
    return (u * u - 1) * (u * u - 9)
