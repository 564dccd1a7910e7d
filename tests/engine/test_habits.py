"""Any combination of habits gives the plain loop's result, or is refused before work starts."""

import contextlib
import dataclasses
from functools import partial

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from ncpl.engine import Batch, Training
from ncpl.engine.errors import NotBatchable, ProblemError
from ncpl.engine.preflight import try_out
from ncpl.optim.rules import AGDARule

from .habits import NUMBER_PLACES, PLACES, STEPS, VALUES, Habits, PlainAGDA
from .oracle import plain_loop

EXTRAS = ["none"] * 4 + ["batchnorm", "dropout", "state_dict", "hook", "thaw", "freeze", "clip"]
RUNS = [(0, 0.05), (1, 0.05), (1, 0.02)]


@st.composite
def problems(draw):
    def one_of(*options):
        return draw(st.sampled_from(options))

    place = one_of(*PLACES, *NUMBER_PLACES)
    return partial(
        Habits,
        place=place,
        value="float" if place in NUMBER_PLACES else one_of(*VALUES),
        writer=one_of("objective", "objective", "sample", "nobody"),
        source=one_of("constant", "player", "noise"),
        by_seed=draw(st.booleans()),
        delay=one_of("never", "write", "read", "branch"),
        extra=one_of(*EXTRAS),
    )


def trained(batch, interruption):
    """Train to the end, with a snapshot after each chunk. If asked, start afresh from one."""
    training, snapshots = Training(batch), []
    training.stepper.chunk = 3

    def after_chunk():
        snapshots.append(training.snapshot())
        if len(snapshots) - 1 == interruption:
            raise InterruptedError

    with contextlib.suppress(InterruptedError):
        training.run(after_chunk, lambda _: None)
    if interruption is not None:
        training = Training(batch)
        training.restore(snapshots[interruption])
        training.run(notify=lambda _: None)
    return training


def as_in_a_sweep(make, interruption=None):
    """Return how the last run stepped, and its result."""
    rules = [AGDARule(tau1=tau, tau2=0.1) for _, tau in RUNS]
    batch = Batch(make, rules, [seed for seed, _ in RUNS], STEPS, rows=4, compile=False)
    with contextlib.suppress(NotBatchable):
        if try_out(batch).vectorise:
            return "batched", trained(batch, interruption).result(2)
    trained(dataclasses.replace(batch.only(0), vectorise=False), None)  # It must leave no trace.
    return "plain", trained(
        dataclasses.replace(batch.only(2), vectorise=False), interruption
    ).result(0)


def assert_is_plain(make, result):
    final, history, _ = plain_loop(make, PlainAGDA(RUNS[2][1], 0.1), RUNS[2][0], STEPS)
    for key, tensor in final.items():
        np.testing.assert_allclose(result.final[key], tensor, 1e-9, 1e-11, err_msg=key)
    assert result.history["out"][-1] == pytest.approx(history["out"][-1], rel=1e-9)


@settings(max_examples=settings.default.max_examples // 2)
@given(problems(), st.none() | st.integers(0, 5))
def test_a_problem_gives_the_plain_loops_result_or_is_refused(make, interruption):
    try:
        mode, result = as_in_a_sweep(make, interruption)
    except ProblemError:
        assert make.keywords["place"] == "global"  # Nothing else here has a reason to be refused.
        event("refused")
        return
    event(mode)
    assert_is_plain(make, result)


def test_a_global_that_only_compiled_code_reads_is_refused_by_name():
    make = partial(Habits, "global", "from_numpy", "sample", "constant", False, "never", "none")
    with pytest.raises(ProblemError, match=r"reads SHARED\[0\], a global that sample changes"):
        as_in_a_sweep(make)


@pytest.mark.parametrize(
    ("mode", "habits"),
    [
        ("plain", {"place": "namespace", "value": "float", "delay": "read"}),
        ("batched", {"place": "namespace", "value": "alias", "source": "player"}),
        ("batched", {"place": "slots", "value": "data_assigned", "delay": "write"}),
        ("batched", {"place": "closure", "value": "rebound", "by_seed": True}),
        ("plain", {"value": "large"}),
        ("plain", {"value": "large", "writer": "sample", "delay": "read"}),
        ("plain", {"place": "objects", "value": "float", "writer": "sample", "delay": "read"}),
        ("plain", {"value": "from_numpy", "delay": "write"}),
        ("plain", {"place": "long_list", "value": "data"}),
        ("plain", {"place": "long_list", "value": "data_assigned", "delay": "write"}),
        ("plain", {"place": "long_list", "value": "from_numpy", "delay": "write"}),
        ("plain", {"extra": "thaw"}),
        ("plain", {"extra": "freeze"}),
        ("plain", {"extra": "hook"}),
        ("plain", {"extra": "state_dict"}),
    ],
)
def test_these_habits_step_as_they_should_and_resume(mode, habits):
    usual = {"place": "dict", "value": "written", "writer": "objective", "source": "constant"}
    make = partial(Habits, **usual | {"by_seed": False, "delay": "never", "extra": "none"} | habits)
    found, result = as_in_a_sweep(make, 4)
    assert found == mode
    assert_is_plain(make, result)
