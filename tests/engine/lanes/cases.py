"""Each case takes two matrices of one shape, and a matrix of valid indices of their columns."""

import torch
from torch.nn import functional as F

from ncpl.engine.backends.lanes.formulas import COMPARISONS, POWERS

TABLE = torch.linspace(-3, 3, 60, dtype=torch.float64).reshape(20, 3).sin()
#: Their gradients are compared too, on any values.
UNARY = """exp log log1p sin cos erf floor ceil trunc round tan asin acos atan sinh cosh asinh acosh
atanh erfc exp2 log2 log10 neg reciprocal sqrt rsqrt abs sign sgn relu nan_to_num square frac"""
BINARY = "add sub mul div atan2 hypot copysign maximum minimum fmax fmin pow xlogy"
#: These have no gradient in the lanes, or one that cancels, which is compared further down.
OTHER_UNARY = "expm1 tanh sigmoid isnan isinf isfinite logical_not"
OTHER_BINARY = "logical_and logical_or logical_xor"
ACTIVATIONS = "leaky_relu softplus sigmoid tanh silu mish logsigmoid"


def with_gradient(function):
    """The gradient's weights are the case's second matrix, where that is finite."""

    def case(a, b, i):
        with torch.enable_grad():
            a = a.detach().requires_grad_()
            value = function(a, b, i)
            weights = b.nan_to_num(1, 2, 3).clamp(-3, 3)
            weights = weights if weights.shape == value.shape else torch.ones_like(value)
            return value.detach(), *torch.autograd.grad(value, a, weights)

    return case


def gradients_of(function):
    """Those of both arguments, of a function that works entry by entry."""

    def case(a, b, i):
        with torch.enable_grad():
            both = a.detach().requires_grad_(), b.detach().requires_grad_()
            value = function(*both)
            found = torch.autograd.grad(value, both, (i + 1).to(a), allow_unused=True)
            return [gradient for gradient in found if gradient is not None]

    return case


def slope_of(function):
    """A gradient that can be differentiated again, as in a gradient penalty."""
    return lambda a, b, i: torch.autograd.grad(function(a).sum(), a, create_graph=True)[0] * a


def set_through_views(a, b, i):
    a = a.clone()
    a[1], a[:, 1::2], a[b > 0] = b[0], b[:, 1::2], 7
    a.diagonal().mul_(2)
    return a


#: These must agree with torch on any values: infinities, NaN, ties and extreme sizes too.
EXACTING = {
    **{n: lambda a, b, i, n=n: getattr(torch, n)(a) for n in f"{UNARY} {OTHER_UNARY}".split()},
    **{n: lambda a, b, i, n=n: getattr(torch, n)(a, b) for n in f"{BINARY} {OTHER_BINARY}".split()},
    **{f"d {n}": gradients_of(lambda a, b, n=n: getattr(torch, n)(a)) for n in UNARY.split()},
    **{f"d {n}": gradients_of(getattr(torch, n)) for n in BINARY.split()},
    "d clamp": gradients_of(lambda a, b: a.clamp(-1, 1) + b.clamp(min=0)),
    "d smooth_l1": gradients_of(lambda a, b: F.smooth_l1_loss(a, b, reduction="none")),
    "second derivative of abs": with_gradient(slope_of(torch.abs)),
    "norm of one entry": lambda a, b, i: (a[0, 0].norm(), a[:1].norm(3, 0)),
    "comparisons": lambda a, b, i: [getattr(a, name)(c) for name in COMPARISONS for c in (b, 1)],
    "powers": lambda a, b, i: [a.nan_to_num(neginf=-1) ** n for n in (*POWERS, 1.5)] + [2**a],
    "alpha": lambda a, b, i: (a.add(b, alpha=0.5), a.sub(b, alpha=-1), torch.rsub(a, b, alpha=0.5)),
    "clamp": lambda a, b, i: (a.clamp(-1, 1), a.clamp(min=b), a.clamp(max=0), a.clamp(b, -b)),
    "where": lambda a, b, i: (torch.where(a > b, a, 2.0), a.masked_fill(b < 0, -torch.inf)),
    "truths": lambda a, b, i: ((a > 0) + (b > 0), (a > 0) * b, ~(a > 0) ^ (b > 0), (a > 0) < i),
    "casts": lambda a, b, i: (a.float(), a.double(), a.bool(), i.to(a), i.int(), (a > 0).byte()),
    "to integers": lambda a, b, i: a.nan_to_num().clamp(-1e6, 1e6).long(),
    "integers": lambda a, b, i: (
        *((i - 2) // -3, (i - 2) % 3, (i - 2).fmod(-3), (-i).div(2, rounding_mode="trunc")),
        *(i / 2, i**2, (i - 2).abs(), (i - 2).sign(), i & 1 | 4, i.amax(0), i.sum(), i @ i.T),
    ),
    "whole powers": lambda a, b, i: (2 ** (11 * i), (i - 3) ** (i.flip(1) - 2), i**30, 0.5**i),
    "products that cancel": lambda a, b, i: (a[:2] * torch.stack([a[1], -a[0]])).sum(0),
    "views": lambda a, b, i: (
        *(a.T.reshape(-1) * 2, (a * b).T[1:, ::2], a[None].expand(2, -1, -1) - b, a.diagonal()),
        *(*(a + 1).split(2, 1), *a.unbind(), a.unfold(1, 2, 1), (a - b).flatten()[3:-2], a[:0]),
    ),
    "joins": lambda a, b, i: (torch.cat([a, b[:0], i], 0), torch.stack([a, b], -1), a.repeat(2, 1)),
    "moves": lambda a, b, i: (a.flip(0, 1), a.roll(2, 1), a.tril(), F.pad(a, (1, 2), value=3)),
    "writes": set_through_views,
    "fills": lambda a, b, i: (torch.full_like(a, 2), a.new_zeros(3), a + torch.arange(a.shape[1])),
    "extremes": lambda a, b, i: (a.amax(0), a.amin(), a.max(), *a.max(1), *a.min(0, keepdim=True)),
    "argmax": lambda a, b, i: (a.argmax(), a.argmin(1), i.argmax(0), a[0, 0].argmax()),
    "any": lambda a, b, i: ((a > 0).any(), (a > -1).all(1), a.any(0, keepdim=True), (a > 0).sum(0)),
    "sort": lambda a, b, i: (
        *(*a.sort(stable=True), *a.sort(dim=0, descending=True, stable=True)),
        *(a.flatten().sort().values, a.topk(2).values, i.argsort(stable=True)),
    ),
    "index": lambda a, b, i: (
        *(a[:, i], a[:, -1 - i[0]], a[i[:, :1] % 2, i], TABLE[i], a.gather(1, i[:2])),
        *(a.index_select(1, i[0]), F.embedding(i, a.T), torch.stack([a, b])[i % 2, :, i]),
    ),
    "scatter": lambda a, b, i: (
        *(a.scatter(1, i[:, :1], b), a.scatter(1, i, 2.0), a.index_copy(1, i[0, :1], b[:, :1])),
        *(a.T.index_put((i[0],), b[:, 0]), a.index_fill(1, i[0], 3)),
    ),
}

#: These add many terms, or are torch's decompositions, so their values have ordinary sizes.
ROUNDING = {
    **{
        f"{name} and its gradient": with_gradient(lambda a, b, i, name=name: getattr(F, name)(a))
        for name in ACTIVATIONS.split()
    },
    "expm1 and its gradient": with_gradient(lambda a, b, i: a.expm1()),
    "remainders": lambda a, b, i: (a.fmod(b), a % b, a // b, a.div(b, rounding_mode="trunc")),
    "addcmul": lambda a, b, i: (a.addcmul(b, b, value=2), a.addcdiv(a, b, value=2)),
    "lerp": lambda a, b, i: (a.lerp(b, 0.25), a.lerp(b, i / 4.0 + 0 * a.nan_to_num(0, 0, 0))),
    "sums": lambda a, b, i: (a.sum(), a.sum(0), (a * b).mean(1, True), a.prod(1), a[:0].sum(0)),
    "long sum": lambda a, b, i: (a.flatten()[:, None, None] * b.abs()).repeat(1, 1, 50).sum((1, 2)),
    "scans": lambda a, b, i: (a.cumsum(1), a.cumprod(0), i.cumsum(0), (a > 0).cumsum(1)),
    "products": lambda a, b, i: (
        *(a @ b.T, a.T @ b, a @ b[0], a[0] @ b[0], a[:2] @ b.T, a[:, :3] @ TABLE.T.to(a)),
        *(a.repeat(1, 20) @ b.repeat(1, 20).T, torch.stack([a, b]) @ torch.stack([b.T, a.T])),
    ),
    "linear": with_gradient(lambda a, b, i: F.linear(a, b, b[:, 0])),
    "adding scatters": lambda a, b, i: (a.scatter_add(1, i, b), a.index_add(1, i[0], b, alpha=2)),
    "gradient of index": with_gradient(lambda a, b, i: a[:, i[0]] + a.gather(1, i) + a[0]),
    "gradient of sort": with_gradient(lambda a, b, i: a.sort(stable=True).values.cumsum(1)),
    "gradient of slices": with_gradient(lambda a, b, i: a[1:, ::2] * a[0, 0]),
    "gradient of amax": with_gradient(lambda a, b, i: a.amax(1) + a.max(1).values),
    "norms": lambda a, b, i: [a.norm(p, 1) for p in (0, 1, 2, torch.inf)] + [a.std(), a.norm()],
    "lgamma": lambda a, b, i: a.lgamma(),
    "softmax": with_gradient(lambda a, b, i: a.softmax(1)),
    "log_softmax": with_gradient(lambda a, b, i: a.log_softmax(0)),
    "logsumexp": with_gradient(lambda a, b, i: a.logsumexp(1)),
    "cross_entropy": with_gradient(lambda a, b, i: F.cross_entropy(a, i[:, 0])),
    "mse_loss": with_gradient(lambda a, b, i: F.mse_loss(a, b)),
    "normalize": with_gradient(lambda a, b, i: F.normalize(a)),
}

#: These must agree on matrices of any one size, from near underflow to near overflow.
SCALED = {
    "std": with_gradient(lambda a, b, i: a.std(1)),
    "var": with_gradient(lambda a, b, i: a.var(0, correction=0)),
    "std_mean": lambda a, b, i: (torch.std_mean(a, 0)[0], torch.var_mean(a, (0, 1))[0]),
    **{f"norm {p}": with_gradient(lambda a, b, i, p=p: a.norm(p, 1)) for p in (1, 2, 3, torch.inf)},
    "gradient of extremes": with_gradient(lambda a, b, i: a.amax(1) + a.min(1).values + a.max()),
    "gradient of topk": with_gradient(lambda a, b, i: a.topk(2).values + a.sort().values[:, :2]),
    "saturated softmax": lambda a, b, i: (a.softmax(1), a.log_softmax(0)),
}

#: Torch's own kernels and its decompositions disagree about infinities and NaN here.
FINITE = {
    "elu": with_gradient(lambda a, b, i: F.elu(a)),
    "gelu": with_gradient(lambda a, b, i: F.gelu(a) + F.gelu(a, approximate="tanh")),
    "means": lambda a, b, i: (torch.std_mean(a, 0)[1], torch.var_mean(a, keepdim=True)[1]),
    "hardtanh": with_gradient(lambda a, b, i: F.hardtanh(a)),
    "layer_norm": with_gradient(lambda a, b, i: F.layer_norm(a, a.shape[1:], b[0], b[1])),
    "group_norm": with_gradient(lambda a, b, i: F.group_norm(a[None], 1)[0]),
    "batch_norm": with_gradient(lambda a, b, i: F.batch_norm(a, None, None, b[0], b[1], True)),
    "logits": with_gradient(lambda a, b, i: F.binary_cross_entropy_with_logits(a, b.sigmoid())),
    "entropy": with_gradient(
        lambda a, b, i: F.binary_cross_entropy(a.nan_to_num().sigmoid(), (b > 0).to(a))
    ),
}
