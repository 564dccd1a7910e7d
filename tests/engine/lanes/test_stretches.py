"""The loop over steps against a plain one: stops, rows, branches, seeds and faults."""

import dataclasses
import functools
import math
import platform
import shutil
import signal

import pytest
import torch
from torch.nn import functional as F

from engine.lanes.programs import in_lanes, program_of
from ncpl.engine.backends.interface import Stretch
from ncpl.engine.backends.lanes import backend
from ncpl.engine.backends.lanes.backend import Lanes
from ncpl.engine.backends.lanes.compiler import Compiler
from ncpl.engine.backends.lanes.loops import Unsupported

DATA = torch.linspace(-2, 2, 120).reshape(20, 6).cos()
RUNS, SEEDS, STEPS, RECORDED = 45, 4, 12, [0, 1, 5, 11]


def step(sign, rate, budget, weights, calls, flag, batch, clock):
    """Float32 weights, a float64 clock, a counter and a boolean."""
    hidden = (DATA[batch] @ weights).tanh()
    gradient = DATA[batch].T @ (hidden.sin() + hidden.erf().sort(0).values)
    gradient[calls[None] % 6] = F.softplus(gradient).sqrt()[0]
    squares = torch.stack([gradient.square().sum(), (clock + 1).log().float()])
    after = weights + sign * rate * gradient / (clock + 1).sqrt()
    return after, calls + 1 + flag, ~flag, squares, (calls >= budget) | squares.isnan().any()


def row(rate, budget, weights, calls, flag):
    return [(rate * weights).exp().mean(0), calls, flag]


def stretch_of(runs=RUNS, steps=STEPS):
    torch.manual_seed(0)
    fixed = [torch.rand(runs) / 10, torch.randint(25, (runs,))]
    carry = [torch.randn(runs, 6, 5), torch.zeros(runs, dtype=torch.int64), torch.rand(runs) < 0.5]
    carry[0][3::7, 0, 0] = math.nan
    clock = torch.arange(steps, dtype=torch.float64).expand(SEEDS, steps)
    feed = [torch.randint(-20, 20, (steps, SEEDS, 7)).transpose(0, 1), clock]
    branches = [int(i % 3 == 2) for i in range(steps)]
    return Stretch(fixed, carry, torch.randint(SEEDS, (runs,)), feed, branches, RECORDED)


def only(stretch, runs):
    fixed, carry = ([t[runs] for t in group] for group in (stretch.fixed, stretch.carry))
    return stretch._replace(fixed=fixed, carry=carry, seeds=stretch.seeds[runs])


@functools.cache
def program(row=row):
    fixed, carry, _, feed, *_ = stretch_of()
    examples = [t[0] for t in fixed], [t[0] for t in carry], [t[0, 0] for t in feed]
    return program_of([functools.partial(step, sign) for sign in (1, -1)], row, *examples)


@functools.cache
def lanes(one_seed, row=row, compiler=None):
    found = Lanes(program(row), [0], compiler and Compiler(compiler[0], flags=compiler[1]))
    found._kernels = [kernel for kernel in found._kernels if kernel.one_seed == one_seed]
    return found


def outcomes(progress, recorded=RECORDED):
    """For each run: where it stopped, its carry, and the rows that have a meaning."""
    found = []
    for run, end in enumerate(progress.stopped.tolist()):
        places = [i for i, at in enumerate(recorded) if end < 0 or at <= end] + [-1] * (end >= 0)
        rows = [[column[place, run] for column in progress.rows] for place in places]
        found.append((end, [tensor[run] for tensor in progress.carry], rows))
    return found


def plain(stretch, row=row):
    found = []
    for run, seed in enumerate(stretch.seeds):
        fixed, carry = [t[run] for t in stretch.fixed], [t[run] for t in stretch.carry]
        rows, end = [], -1
        for at, branch in enumerate(stretch.branches):
            feed = [tensor[seed, at] for tensor in stretch.feed]
            *after, squares, stop = step(1 - 2 * branch, *fixed, *carry, *feed)
            rows += [[squares, *row(*fixed, *carry)]] * ((at in stretch.recorded) + int(stop))
            if stop:
                end = at
                break
            carry = after
        found.append((end, carry, rows))
    return found


def assert_same(found, wanted, tolerance=0.0):
    torch.testing.assert_close(found, wanted, rtol=tolerance, atol=tolerance, equal_nan=True)


@pytest.mark.parametrize("one_seed", [True, False])
def test_a_stretch_agrees_with_a_plain_loop(one_seed):
    stretch = stretch_of()
    wanted = plain(stretch)
    assert {-1, 0, 5, 6} <= {end for end, *_ in wanted}
    assert_same(outcomes(lanes(one_seed).advance(stretch)), wanted, 2e-3)
    assert_same(stretch, stretch_of())


def test_a_result_depends_on_no_lane_neighbour_kernel_or_pause(monkeypatch):
    stretch = stretch_of()
    together = outcomes(lanes(True).advance(stretch))
    monkeypatch.setattr(backend, "_SECONDS_BETWEEN_PAUSES", 1e-8)
    for runs in (torch.randperm(RUNS), torch.arange(RUNS)[5:23], *torch.arange(6)[:, None]):
        for one_seed in (True, False):
            found = outcomes(lanes(one_seed).advance(only(stretch, runs)))
            assert_same(found, [together[run] for run in runs])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are those of x86")
@pytest.mark.parametrize(
    "compiler",
    [("clang++", None), ("g++", "-march=x86-64-v3"), ("clang++", "-march=x86-64")],
    ids=str,
)
def test_other_compilers_and_processors(compiler):
    if not shutil.which(compiler[0]):
        pytest.skip(f"{compiler[0]} is not installed")
    stretch = stretch_of()
    found = outcomes(lanes(False, compiler=compiler).advance(stretch))
    has_other_roundings = compiler[1] == "-march=x86-64"  # It has no fused multiply-add.
    assert_same(found, outcomes(lanes(False).advance(stretch)), 2e-3 * has_other_roundings)


def test_torch_takes_the_rows_if_only_they_lack_an_operation(monkeypatch):
    def row(rate, budget, weights, calls, flag):
        return [torch.special.i0(rate * weights[0]), calls]

    monkeypatch.setattr(backend, "_ROW_ELEMENTS", 3000)
    stretch = stretch_of()
    assert_same(outcomes(lanes(True, row).advance(stretch)), plain(stretch, row), 2e-3)


@pytest.mark.parametrize("fast", [False, True])
def test_products_are_fused_only_if_the_problem_asks(fast):
    def step(a, b, total):
        return (a * b).sum(), torch.zeros(2), torch.tensor(False)

    fixed, carry = [torch.tensor([0.1, 0.1]), torch.tensor([0.3, -0.3])], [torch.zeros(())]
    program = program_of([step], lambda *_: [], fixed, carry, [])
    lanes = Lanes(dataclasses.replace(program, fast_arithmetic=fast), [0])
    runs = [[tensor[None] for tensor in group] for group in (fixed, carry)]
    (total,) = lanes.advance(Stretch(*runs, torch.tensor([0]), [], [0], [])).carry
    can_fuse = {"#define __FMA__ 1", "#define __ARM_FEATURE_FMA 1"} & {*lanes._compiler._macros}
    assert bool(total) == bool(fast and can_fuse)


def test_a_missing_operation_or_type_is_named():
    with pytest.raises(Unsupported, match="lacks the operation i0"):
        in_lanes(lambda x: [torch.special.i0(x)], [torch.ones(3)])
    with pytest.raises(Unsupported, match=r"no tensors of type torch\.float16"):
        in_lanes(lambda x: [x.half().exp().float()], [torch.ones(3)])


@pytest.mark.parametrize("one_seed", [True, False])
@pytest.mark.parametrize("index", [20, -21, 2**62, -(2**63)])
def test_an_index_out_of_range_fails_only_for_a_running_run(one_seed, index):
    stretch = stretch_of()
    wanted = outcomes(lanes(one_seed).advance(stretch))
    stretch.feed[0][1, 8, 2] = index
    with pytest.raises(RuntimeError, match="out of range"):
        lanes(one_seed).advance(stretch)
    spared = [run for run in range(RUNS) if stretch.seeds[run] != 1 or 0 <= wanted[run][0] < 8]
    assert 1 in stretch.seeds[spared]
    found = outcomes(lanes(one_seed).advance(only(stretch, spared)))
    assert_same(found, [wanted[run] for run in spared])


def test_what_torch_refuses_is_refused():
    def function(x, places, divisor, chance):
        first, second, third, fourth = places[:, None]
        return [
            *(x.gather(0, first), x.scatter(0, second, 1.0), x.index_select(0, third)),
            *(F.cross_entropy(x[None], fourth), 7 // divisor),
            F.binary_cross_entropy(chance, chance / 2),
        ]

    good = [torch.ones(3), torch.zeros(4, dtype=torch.int64), torch.tensor(-1), torch.tensor(0.5)]
    call = in_lanes(function, good)
    assert_same([t[0] for t in call(*(t[None] for t in good))], function(*good), 1e-6)
    wrong = [(1, index * place) for index in (-1, 3) for place in torch.eye(4, dtype=torch.int64)]
    for place, value in [*wrong, (2, torch.tensor(0)), (3, torch.tensor(1.5))]:
        bad = [value if i == place else tensor for i, tensor in enumerate(good)]
        with pytest.raises((RuntimeError, IndexError)):
            function(*bad)
        with pytest.raises(RuntimeError, match="torch refuses"):
            call(*map(torch.stack, zip(good, bad, strict=True)))


def test_a_stretch_that_does_not_fit_is_refused():
    stretch = stretch_of()
    for change in (
        {"seeds": stretch.seeds + 1},
        {"branches": [0] * (STEPS + 1)},
        {"carry": [tensor.double() for tensor in stretch.carry]},
        {"fixed": [tensor[:-1] for tensor in stretch.fixed]},
    ):
        with pytest.raises(ValueError, match="differ from its program's"):
            lanes(True).advance(stretch._replace(**change))


def test_the_second_kernel_is_built_once_it_would_have_paid(monkeypatch):
    found, stretch = Lanes(program(), [0] * 64), stretch_of()
    few = only(stretch, [stretch.seeds.tolist().index(seed) for seed in range(SEEDS)])
    found.built()
    found.advance(few)
    assert [kernel.one_seed for kernel in found._built] == [True]
    monkeypatch.setattr(backend, "_seconds_to_build", lambda kernel: 0)
    found.advance(few)
    assert [kernel.one_seed for kernel in found._built] == [True, False]


def test_ctrl_c_ends_a_stretch_that_would_take_hours():
    stretch = only(stretch_of(steps=200_000), [0] * 100_000)
    stretch.fixed[0][:], stretch.fixed[1][:] = 0, 2**40
    lanes(True).built()
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            lanes(True).advance(stretch._replace(recorded=[]))
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def test_no_data_or_name_of_a_users_is_in_the_source():
    source = lanes(True)._kernels[0].source
    assert float(DATA[3, 3]).hex() not in source
    assert not [name for name in ("weights", "budget", "DATA", "gradient") if name in source]
