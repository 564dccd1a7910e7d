"""Every kind of network goes through the engine and through a plain loop."""

import dataclasses
import re
from functools import partial

import numpy as np
import pytest
import torch

from ncpl.engine import Batch, Training
from ncpl.engine.backends.inductor import has_cpp_compiler
from ncpl.engine.plain.seeding import default_dtype, own_randomness
from ncpl.engine.preflight import try_out
from ncpl.optim.rules import AdamRule

from .networks import ALONE, GAN, KINDS, plain_loop

STEPS, RUNS = 10, [(0.01, 0), (0.03, 0), (0.02, 1)]


def batch_of(kind, **more):
    rules = [AdamRule(lr=lr, eps=1e-3) for lr, _ in RUNS]
    return Batch(partial(GAN, kind), rules, [seed for _, seed in RUNS], STEPS, **more)


def assert_is_plain(result, kind, run):
    lr, seed = RUNS[run]
    with own_randomness(), default_dtype(torch.float64):
        final, history, closing = plain_loop(kind, seed, lr, STEPS)
    if kind == "spectral":
        del result.final["x.1.weight"]  # A plain attribute, which each call computes anew.
    assert final.keys() >= result.final.keys()
    assert len(result.final) >= len({t.numpy().tobytes() for t in final.values()})
    for found, expected in ((result.final, final), (result.summary, closing)):
        for key, value in found.items():
            np.testing.assert_allclose(value, expected[key], 1e-9, 1e-11, err_msg=key)
    for key, values in history.items():
        expected = np.array(values)[result.history["step"]]
        np.testing.assert_allclose(result.history[key], expected, 1e-9, 1e-11, err_msg=key)


def interrupted(batch):
    """Train to the end, and also from a snapshot in a new Training."""
    whole, snapshots = Training(batch), []
    whole.stepper.chunk = 3  # So that the snapshot falls within a block of samples.
    whole.run(lambda: snapshots.append({k: a.copy() for k, a in whole.snapshot().items()}))
    resumed = Training(batch)
    resumed.restore(snapshots[2])
    assert resumed.step == 7
    resumed.run()
    return whole, resumed


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_alone_is_the_plain_loop(kind):
    for training in interrupted(batch_of(kind, vectorise=False).only(2)):
        assert_is_plain(training.result(0), kind, 2)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ALONE])
@pytest.mark.usefixtures("one_check")
def test_runs_in_a_batch_are_the_plain_loop(kind):
    whole, resumed = interrupted(batch_of(kind))
    assert whole.mode == "eager"
    assert_is_plain(whole.result(1), kind, 1)
    assert_is_plain(resumed.result(2), kind, 2)


@pytest.mark.parametrize("kind", ALONE)
def test_what_keeps_runs_apart_is_named_with_its_line(kind):
    trial = try_out(batch_of(kind))
    assert not trial.vectorise
    assert re.search(ALONE[kind], trial.obstacle), trial.obstacle


@pytest.mark.skipif(not has_cpp_compiler(), reason="needs a C++ compiler")
def test_buffers_compile():
    training = Training(batch_of("batchnorm", compile=True))
    training.run()
    assert training.stepper.backend == "lanes"
    assert_is_plain(training.result(2), "batchnorm", 2)


@pytest.mark.parametrize("vectorise", [True, False])
def test_recording_changes_nothing(vectorise):
    batch, finals = batch_of("spectral", vectorise=vectorise).only(0), []
    for rows in (2000, 1):
        training = Training(dataclasses.replace(batch, rows=rows))
        training.run()
        finals.append(training.result(0).final)
    np.testing.assert_equal(*finals)


@pytest.mark.parametrize("kind", ["convolution", "lstm", "penalty"])
def test_float32_steps_together_too(kind):
    batch = batch_of(kind, dtype=torch.float32)
    assert try_out(dataclasses.replace(batch, rules=[AdamRule()] * 3)).obstacle is None
