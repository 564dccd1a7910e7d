"""Arithmetic shared by the rules, the options and ``Smoothed``.

A hyperparameter is a float in a torch optimizer, where fused kernels save passes over memory. It
is a tensor in a batch, where plain operations round alike wherever a run sits in the batch.
"""

import torch
from torch import Tensor

from ncpl.optim.derivatives import Gradients


def add_scaled(
    base: Tensor, scale: float | Tensor, term: Tensor, out: Tensor | None = None
) -> Tensor:
    """Return base + scale · term."""
    if isinstance(scale, Tensor):
        return torch.add(base, scale * term, out=out)
    return torch.add(base, term, alpha=scale, out=out)


def pulled_step(
    x: Tensor, tau: float | Tensor, grad: Tensor, p: float | Tensor, z: Tensor
) -> Tensor:
    """Return x − τ(grad + p(x − z)), which is exactly x − τ · grad when p = 0 or z = x."""
    if isinstance(tau, Tensor) or isinstance(p, Tensor):
        return x + -tau * (grad + p * (x - z))
    return x.lerp(z, tau * p).add_(grad, alpha=-tau)


def mix(old: Tensor, weight: float | Tensor, new: Tensor, out: Tensor | None = None) -> Tensor:
    """Return (1 − weight) · old + weight · new, which is exactly ``new`` at weight 1."""
    if isinstance(weight, Tensor):
        return torch.add((1 - weight) * old, weight * new, out=out)
    return torch.lerp(old, new, weight, out=out)


def power(base: Tensor, exponent: float | Tensor) -> Tensor:
    """Return base ** exponent for a positive base (``torch.pow`` rounds by position)."""
    return torch.exp(exponent * base.log())


def squared_norm(gradients: Gradients) -> Tensor:
    """Return the squared Euclidean norm over all of a player's tensors."""
    entries = [g.coalesce().values() if g.is_sparse else g for g in gradients if g is not None]
    terms = [(g.abs() if g.is_complex() else g).square().sum() for g in entries]
    return sum(terms[1:], terms[0]) if terms else torch.zeros(())
