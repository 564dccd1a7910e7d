"""The paper's two measures of stationarity, and Proposition 1's conversions between them.

Φ(x) = max over y of f(x, y). Every function takes the closure and parameters of an optimizer.

>>> x, y = (torch.ones(1, dtype=torch.float64, requires_grad=True) for _ in range(2))
>>> f = lambda: 2 * x @ y - y @ y / 2  # y* = 2x, so Φ = 2x²
>>> grad_f_norms(f, [x], [y]), round(grad_phi_norm(f, [x], [y]), 6)
((2.0, 1.0), 4.0)
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.derivatives import Gradients
from ncpl.optim.driver.backward import Closure, differentiate, single_value
from ncpl.optim.gda import AGDA
from ncpl.optim.limits import SettingError
from ncpl.optim.theory import condition_number


def grad_f_norms(
    closure: Closure, min_params: Iterable[Tensor], max_params: Iterable[Tensor]
) -> tuple[float, float]:
    """Return ‖∇ₓf‖ and ‖∇ᵧf‖ at the current parameters."""
    xs, ys = _trainable(min_params), _trainable(max_params)
    _, grads = differentiate(closure, xs + ys)
    return math.sqrt(squared_norm(grads[: len(xs)])), math.sqrt(squared_norm(grads[len(xs) :]))


def grad_phi_norm(
    closure: Closure,
    min_params: Iterable[Tensor],
    max_params: Iterable[Tensor],
    tolerance: float = 1e-6,
    max_steps: int = 1000,
) -> float:
    """Return ‖∇Φ(x)‖ = ‖∇ₓf(x, y*)‖, with y* found by L-BFGS. The closure must be deterministic.

    y and ``.grad`` are left as they were. Raises ``ArithmeticError`` unless the solve brings
    ‖∇ᵧf‖ below ``tolerance``, as when the inner maximum is infinite.
    """
    xs, ys = _trainable(min_params), _trainable(max_params)
    saved = [(y.detach().clone(), y.grad) for y in ys]
    solver = torch.optim.LBFGS(
        ys,
        max_iter=max_steps,
        tolerance_grad=tolerance / (100 * math.sqrt(sum(y.numel() for y in ys))),
        tolerance_change=0,
        history_size=20,
        line_search_fn="strong_wolfe",
    )

    def negated() -> Tensor:
        value, grads = differentiate(closure, ys)
        if not value.isfinite():
            raise ArithmeticError("f grew without bound in y, so Φ is infinite here.")
        for y, grad in zip(ys, grads, strict=True):
            y.grad = None if grad is None else -grad.contiguous()
        return -value

    try:
        solver.step(negated)
        norm_x, norm_y = grad_f_norms(closure, xs, ys)
    finally:
        with torch.no_grad():
            for y, (value, grad) in zip(ys, saved, strict=True):
                y.copy_(value).grad = grad
    if not norm_y <= tolerance:
        raise ArithmeticError(
            f"The inner solve stopped at ‖∇ᵧf‖ = {norm_y:.3g}, above tolerance={tolerance}. "
            "Raise tolerance or max_steps, or check that the maximum over y is finite."
        )
    return norm_x


def phi_to_f(
    closure: Closure,
    max_params: Iterable[Tensor],
    l: float,
    mu: float,
    epsilon: float,
    sigma: float = 0.0,
    max_steps: int = 10**7,
) -> int:
    """Proposition 1a: from an ε-stationary x of Φ, move y until (x, y) is O(ε)-stationary for f.

    Gradient ascent with τ = min(1/l, ε²/(lκ²σ²)) brings Φ − f below ε²/(lκ), in expectation when
    σ > 0. Changes y in place and returns the number of gradient calls.
    """
    ys, kappa = _trainable(max_params), condition_number(l, mu)
    tau = min(1 / l, _noise_limit(epsilon, l * kappa**2, sigma))
    target = epsilon**2 / (l * kappa)
    _, grads = differentiate(closure, ys)
    gap = (float(squared_norm(grads)) + sigma**2) / (2 * mu)
    steps = _steps(2 * gap / target, mu * tau, max_steps)
    for step in range(steps):
        if not sigma and squared_norm(grads) / (2 * mu) <= target:
            return step + 1
        with torch.no_grad():
            for y, grad in zip(ys, grads, strict=True):
                y.add_(0 if grad is None else grad, alpha=tau)
        _, grads = differentiate(closure, ys)
    return steps + 1


def f_to_phi(
    closure: Closure,
    min_params: Iterable[Tensor],
    max_params: Iterable[Tensor],
    l: float,
    mu: float,
    epsilon: float,
    sigma: float = 0.0,
    max_steps: int = 10**7,
) -> int:
    """Proposition 1b: from an (ε, ε/√κ)-stationary point of f, reach an O(ε)-stationary x of Φ.

    AGDA, y first, runs on f + l‖x − x̃‖² with τ₂ = min(1/(486l), ε²/(lκ⁴σ²)) and τ₁ = 162τ₂. The
    proof gives that noise term up to a constant, taken as 1 here. Changes x and y in place and
    returns the number of gradient calls.
    """
    xs, ys, kappa = _trainable(min_params), _trainable(max_params), condition_number(l, mu)
    tau2 = min(1 / (486 * l), _noise_limit(epsilon, l * kappa**4, sigma))
    centres = [x.detach().clone() for x in xs]

    def proximal() -> Tensor:
        offsets: Gradients = [x - c for x, c in zip(xs, centres, strict=True)]
        return single_value(closure()) + l * squared_norm(offsets)

    optimizer, checks = AGDA(xs, ys, 162 * tau2, tau2, order="y_first"), 0
    for step in range(_steps(80 * kappa**3, mu * tau2 / 2, max_steps)):
        if not sigma and step % 20 == 0:
            # Exact gradients bound the distance to the proximal point, so we may stop early.
            norm_x, norm_y = grad_f_norms(proximal, xs, ys)
            checks += 2
            if norm_x**2 + kappa * norm_y**2 <= (epsilon / kappa) ** 2:
                break
        optimizer.step(proximal)
    return optimizer.gradient_calls + checks


def _trainable(params: Iterable[Tensor]) -> list[Tensor]:
    return [param for param in params if param.requires_grad]


def _noise_limit(epsilon: float, scale: float, sigma: float) -> float:
    if not epsilon > 0:
        raise SettingError("epsilon", epsilon, "use a number above 0")
    return epsilon**2 / (scale * sigma**2) if sigma else math.inf


def _steps(reduction: float, rate: float, max_steps: int) -> int:
    steps = math.ceil(math.log(max(reduction, 1)) / rate)
    if steps > max_steps:
        raise SettingError("max_steps", max_steps, f"raise it to {steps}, or raise epsilon")
    return steps
