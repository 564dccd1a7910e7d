"""Optimizers that step from a point behind the iterate. Both are meant for exact gradients."""

from typing import Unpack

from ncpl.optim import rules
from ncpl.optim.optimizer import MinimaxOptimizer, Options, Params


class FEG(MinimaxOptimizer):
    """Fast extragradient (Lee and Kim, 2021). With F = (∇ₓf, −∇ᵧf), and b = 1/(k + 1) in step k:

        c = w + b(w₀ − w) − 2ρ(1 − b)F(w)
        w ← c − τF(c − (1 − b)τF(w))    with τ = (τ₁, τ₂)

    The theory takes τ₁ = τ₂ = 1/L for an L-Lipschitz F that is ρ-comonotone, with ρ > −1/(2L).
    For a convex-concave f, leave ρ at 0. Cost: 4 gradient calls, in 2 closure calls.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = FEG([x], [y], tau1=0.5, tau2=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        0.0625 1.4375
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        rho: float = 0.0,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.FEGRule(tau1=tau1, tau2=tau2, rho=rho)
        super().__init__(min_params, max_params, rule, **options)


class AGRAAL(MinimaxOptimizer):
    """The adaptive golden ratio algorithm (Malitsky, 2020). With F = (∇ₓf, −∇ᵧf), c₀ = w₀, θ₀ = 1:

        w′ = c − sF(w),    c ← ((φ − 1)w′ + c)/φ
        s′ = min((1/φ + 1/φ²)s, φθ‖w′ − w‖² / (4s‖F(w′) − F(w)‖²)),    θ ← φs′/s

    ``tau1`` and ``tau2`` are only the first stepsizes. They keep their ratio, and the norms are
    weighted to match it. A group's ``lr`` starts at 1 and multiplies s, so that the method does
    not make up for a schedule. Cost: 2 gradient calls, in 1 closure call.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = AGRAAL([x], [y], tau1=0.5, tau2=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        0.0000 1.4444
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        phi: float = 1.5,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.AGRAALRule(tau1=tau1, tau2=tau2, phi=phi)
        super().__init__(min_params, max_params, rule, **options)
