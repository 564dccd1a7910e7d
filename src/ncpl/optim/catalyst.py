"""Optimizers with nested loops. One ``step`` is one iteration of the innermost loop."""

from typing import Unpack

from ncpl.optim import rules
from ncpl.optim.driver.closure import Gap
from ncpl.optim.optimizer import MinimaxOptimizer, Options, Params


class CatalystAGDA(MinimaxOptimizer):
    """Catalyst-AGDA: Algorithm 3 of Yang, Orvieto, Lucchi and He (2022), for exact gradients.

        y ← y + τ₂ ∇ᵧf(x, y)
        x ← x − τ₁ [∇ₓf(x, y) + 2l(x − c)]
        c ← x    once the gap of f̂ = f + l‖x − c‖² has shrunk by the factor β

    β defaults to the theorem's 1/(264κ⁴), with κ = l/μ. ``gap(c)`` returns the exact gap at the
    current parameters, given c as a list of tensors. Without it, a sufficient test is used:

        ‖∇ₓf̂‖²/(2l) + ‖∇ᵧf̂‖²/(2μ) ≤ β [‖∇ₓf̂‖²/(6l) + ‖∇ᵧf̂‖²/(2l) where the loop began]

    A loop also ends after ``max_inner`` steps, with a warning and a count in ``counters``. By
    default that is the length which the theorem's proof allows a loop, and at least 10,000.
    Cost: 2 gradient calls with ``gap``, and 3 without.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = CatalystAGDA([x], [y], tau1=0.25, tau2=0.5, l=1, mu=1)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        0.3594 1.8125
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        l: float,
        mu: float,
        beta: float | None = None,
        max_inner: int | None = None,
        gap: Gap | None = None,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.CatalystAGDARule(
            tau1=tau1, tau2=tau2, l=l, mu=mu, beta=beta, max_inner=max_inner
        )
        super().__init__(min_params, max_params, rule, gap=gap, **options)


class CatalystEG(MinimaxOptimizer):
    """Catalyst with extragradient inside, after Zhang et al. (2021); for f strongly concave in y.

        inner:   an extragradient step on f + l‖x − c‖² − (l − μ)/2 · ‖y − z‖²
        middle:  z ← y + (1 − √q)/(1 + √q) · (y − previous y), with q = μ/l
        outer:   c ← x, once ‖∇ₓf + 2l(x − c)‖² + ‖∇ᵧf‖²/q ≤ β ‖∇f‖² where the outer step began

    β defaults to their q⁵/504. The weight 1/q is ours: without it, a β large enough to be fast
    lets the method diverge. Keep τ₁ below 1/(3l) and τ₂ below 1/(2l − μ): the inner problem can
    be that sharply curved, and extragradient then diverges with longer steps.

    The k-th inner loop ends when its squared gradient norm is below (1 − 0.9√q)ᵏ μ/√2 times a
    lower bound on the gap where the outer step began. ``max_inner`` caps the steps of one outer
    step, with a warning. Cost: 4 gradient calls, in 2 closure calls.

    Example:
        >>> import torch
        >>> x, y = (torch.ones(1, requires_grad=True) for _ in range(2))
        >>> opt = CatalystEG([x], [y], tau1=0.25, tau2=0.25, l=1, mu=1)
        >>> for _ in range(2):
        ...     _ = opt.step(lambda: x @ y)
        >>> print(f"{x.item():.4f} {y.item():.4f}")
        0.6602 1.3398
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        tau1: float,
        tau2: float,
        l: float,
        mu: float,
        beta: float | None = None,
        max_inner: int | None = None,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.CatalystEGRule(
            tau1=tau1, tau2=tau2, l=l, mu=mu, beta=beta, max_inner=max_inner
        )
        super().__init__(min_params, max_params, rule, **options)
