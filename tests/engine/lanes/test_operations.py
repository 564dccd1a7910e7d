"""Every operation against torch. All cases share one C++ file for each precision."""

import math

import pytest
import torch
from torch.utils._pytree import tree_leaves

from engine.lanes.cases import EXACTING, FINITE, ROUNDING, SCALED
from engine.lanes.programs import in_lanes

SHAPE, RUNS = (5, 7), 6  # Of each kind of values.


def plain(dtype):
    return 2 * torch.randn(RUNS, *SHAPE, dtype=dtype)


def tied(dtype):
    return plain(dtype).round()


def equal(dtype):
    """Each row, each column or the whole repeats one number, whose multiples are not exact."""
    a = plain(dtype)
    return torch.cat(
        [part.expand(-1, *SHAPE) for part in (a[:2, :1], a[2:4, :, :1], a[4:, :1, :1])]
    )


def among(dtype, numbers, share):
    chosen = torch.tensor(numbers, dtype=dtype)[torch.randint(len(numbers), (RUNS, *SHAPE))]
    return torch.where(torch.rand(chosen.shape) < share, chosen * plain(dtype).sign(), plain(dtype))


def special(dtype):
    return among(dtype, [math.nan, math.inf, 0.0, 1.0, 0.5], torch.rand(RUNS, 1, 1) ** 2)


def edges(dtype):
    """Where a number, its square or its exponential overflows or underflows."""
    of = torch.finfo(dtype)
    ends = [of.max, of.tiny, of.tiny * of.eps]
    near = [*map(math.sqrt, ends), *(math.log(end) - 0.01 for end in ends[1:]), of.eps, 1 / of.eps]
    return among(dtype, [*ends, *near, math.log(of.max) - 0.01, 1 - of.eps, 0.0, math.inf], 1)


def wide(dtype):
    reach = torch.logspace(0, math.log10(-math.log2(torch.finfo(dtype).tiny) + 20), RUNS)
    return plain(dtype) * 2 ** (reach[:, None, None] * (2 * torch.rand_like(plain(dtype)) - 1))


def scaled(dtype):
    """The squares of the outer two leave the range of the type."""
    of = torch.finfo(dtype)
    sizes = [of.tiny**0.7, of.tiny**0.3, of.eps, 300, of.max**0.3, of.max**0.7]
    return plain(dtype) * torch.tensor(sizes, dtype=dtype)[:, None, None]


GROUPS = [
    (EXACTING, [plain, tied, special, edges, wide]),
    (ROUNDING, [plain, tied, special, equal, plain]),
    (SCALED, [plain, tied, equal, scaled, scaled]),
    (FINITE, [plain, tied, plain, tied, plain]),
]


def by_case(*inputs):
    return {
        name: tree_leaves(case(*inputs[2 * place : 2 * place + 2], inputs[-1]))
        for place, (cases, _) in enumerate(GROUPS)
        for name, case in cases.items()
    }


def agree(name, found, wanted):
    assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype), name
    if not wanted.is_floating_point():
        return found.equal(wanted)
    eps, tiny = torch.finfo(wanted.dtype).eps, torch.finfo(wanted.dtype).tiny
    rtol, atol = (8 * eps, 16 * eps * tiny) if name in EXACTING else (100 * eps, 1000 * eps)
    if name in SCALED:  # The error counts against a run's largest entry, even if that is 0.
        sizes = wanted.abs().nan_to_num(0, 0).reshape(len(wanted), -1).amax(1).clamp(min=tiny)
        found, wanted = (t.reshape(len(t), -1) / sizes[:, None] for t in (found, wanted))
    return found.allclose(wanted, rtol, atol, equal_nan=True)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=str)
def test_each_operation_agrees_with_torch(dtype):
    torch.manual_seed(0)
    inputs = [torch.cat([kind(dtype) for kind in kinds]) for _, kinds in GROUPS for _ in "ab"]
    inputs.append(torch.randint(SHAPE[1], inputs[0].shape))
    wanted = [by_case(*run) for run in zip(*inputs, strict=True)]
    call = in_lanes(lambda *run: tree_leaves(by_case(*run)), [t[0] for t in inputs], "-O0")
    names = [name for name, results in wanted[0].items() for _ in results]
    by_result = map(torch.stack, zip(*map(tree_leaves, wanted), strict=True))
    results = zip(names, call(*inputs), by_result, strict=True)
    assert not [name for name, *both in results if not agree(name, *both)]
