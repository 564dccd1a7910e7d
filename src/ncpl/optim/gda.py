"""Optimizers that take plain gradient steps: the paper's two, their rivals, and a successor."""

from typing import Unpack

from ncpl.optim import rules
from ncpl.optim.optimizer import MinimaxOptimizer, Options, Params


class AGDA(MinimaxOptimizer):
    """Alternating gradient descent ascent: Algorithm 1 of Yang, Orvieto, Lucchi and He (2022).

        x ← x − τ₁ ∇ₓf(x, y)
        y ← y + τ₂ ∇ᵧf(x, y)    at the new x

    ``order`` is "x_first", "y_first" or "simultaneous". A closure that draws a new batch on each
    call gives Stoc-AGDA. Cost: 2 gradient calls, in 2 closure calls (1 if simultaneous).

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = AGDA([x], [y], tau1=0.5, tau2=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        -0.1250 1.1875
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        order: str = "x_first",
        **options: Unpack[Options],
    ) -> None:
        rule = rules.AGDARule(tau1=tau1, tau2=tau2, order=order)
        super().__init__(min_params, max_params, rule, **options)


class SmoothedAGDA(MinimaxOptimizer):
    """Smoothed-AGDA: Algorithm 2 of Yang, Orvieto, Lucchi and He (2022). With z₀ = x₀:

        x ← x − τ₁ [∇ₓf(x, y) + p(x − z)]
        y ← y + τ₂ ∇ᵧf(x, y)    at the new x
        z ← z + β(x − z)

    It is AGDA when p = 0 or β = 1. Cost: that of AGDA, and one copy of x in memory.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = SmoothedAGDA([x], [y], tau1=0.5, tau2=0.5, p=1, beta=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        0.0000 1.2500
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        p: float,
        beta: float,
        order: str = "x_first",
        **options: Unpack[Options],
    ) -> None:
        rule = rules.SmoothedAGDARule(tau1=tau1, tau2=tau2, p=p, beta=beta, order=order)
        super().__init__(min_params, max_params, rule, **options)


class DoublySmoothedGDA(MinimaxOptimizer):
    """Doubly smoothed GDA (Zheng et al., 2023), for f not concave in y. With z₀ = x₀, v₀ = y₀:

        x ← x − τ₁ [∇ₓf(x, y) + p(x − z)]
        y ← y + τ₂ [∇ᵧf(x, y) − q(y − v)]    at the new x
        z ← z + β(x − z),    v ← v + γ(y − v)

    It is Smoothed-AGDA when q = 0 or γ = 1. Cost: that of AGDA, and one copy of x and y in memory.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = DoublySmoothedGDA([x], [y], tau1=0.5, tau2=0.5, p=1, q=1, beta=0.5, gamma=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        0.0000 1.1875
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        p: float,
        q: float,
        beta: float,
        gamma: float,
        order: str = "x_first",
        **options: Unpack[Options],
    ) -> None:
        rule = rules.DoublySmoothedRule(
            tau1=tau1, tau2=tau2, p=p, q=q, beta=beta, gamma=gamma, order=order
        )
        super().__init__(min_params, max_params, rule, **options)


class GDA(MinimaxOptimizer):
    """Simultaneous gradient descent ascent, as analysed by Lin, Jin and Jordan (2020).

        (x, y) ← (x − τ₁ ∇ₓf(x, y), y + τ₂ ∇ᵧf(x, y))

    Cost: 2 gradient calls, in 1 closure call.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = GDA([x], [y], tau1=0.5, tau2=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        -0.2500 1.7500
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.GDARule(tau1=tau1, tau2=tau2)
        super().__init__(min_params, max_params, rule, **options)


class StocGDA(MinimaxOptimizer):
    """Stoc-GDA (Lin, Jin and Jordan, 2020): GDA along the mean of M = ``samples`` gradients.

        (x, y) ← (x − τ₁/M Σᵢ ∇ₓF(x, y; ξᵢ), y + τ₂/M Σᵢ ∇ᵧF(x, y; ξᵢ))

    The closure draws a new ξ on each call. Cost: 2M gradient calls, in M closure calls.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = StocGDA([x], [y], tau1=0.5, tau2=0.5, samples=4)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        -0.2500 1.7500
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        samples: int = 4,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.GDARule(tau1=tau1, tau2=tau2, samples=samples)
        super().__init__(min_params, max_params, rule, **options)


class MultiGDA(MinimaxOptimizer):
    """Multi-step GDA (Nouiehed et al., 2019), which nearly maximises before each descent step.

        y ← y + τ₂ ∇ᵧf(x, y)    K = ``y_steps`` times
        x ← x − τ₁ ∇ₓf(x, y)

    Cost: K + 1 gradient calls, in as many closure calls.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = MultiGDA([x], [y], tau1=0.25, tau2=0.5, y_steps=2)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        -0.1250 2.5000
    """

    def __init__(  # type: ignore[misc]
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        y_steps: int = 10,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.MultiGDARule(tau1=tau1, tau2=tau2, y_steps=y_steps)
        super().__init__(min_params, max_params, rule, **options)


class ALSET(MinimaxOptimizer):
    """ALSET (Chen, Sun and Yin, 2021) on a minimax problem.

        y ← y + τ₂ ∇ᵧF(x, y; ξ)    K = ``y_steps`` times, with a new ξ each time
        x ← x − τ₁ ∇ₓF(x, y; ξ)

    This is Multi-GDA's loop with stochastic gradients and a K that need not grow with the
    accuracy. At K = 1 it is AGDA with y first. Cost: K + 1 gradient calls.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = ALSET([x], [y], tau1=0.25, tau2=0.5)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        -0.1250 2.5000
    """

    def __init__(  # type: ignore[misc]
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        y_steps: int = 2,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.MultiGDARule(tau1=tau1, tau2=tau2, y_steps=y_steps)
        super().__init__(min_params, max_params, rule, **options)
