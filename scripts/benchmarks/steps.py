"""Benchmarks within one process, on one thread. The two sides take turns, to share any noise."""

import contextlib
import dataclasses
import statistics
import time
from collections.abc import Iterator

import torch
from hydra.types import RunMode
from torch import Tensor, nn

from benchmarks import baseline
from ncpl.config.composer import Composer
from ncpl.config.job import batch_of
from ncpl.engine import Batch, Training
from ncpl.engine.plain.seeding import default_dtype
from ncpl.optim import SmoothedAGDA
from ncpl.sweep.stages import Sweep


def wgan_grids() -> Iterator[str]:
    """A 5×5×5 Smoothed-AGDA grid, with sampling and metrics, against the baseline."""
    for problem in ("wgan_linear", "wgan_neural"):
        batch = batch_for(f"problem={problem}", "search=grid", "seeds=five")
        plain = baseline.wgan(problem == "wgan_neural")
        for compiled, steps, target in ((True, batch.steps, 500), (False, 5000, 50)):
            ours, theirs = in_turns(dataclasses.replace(batch, compile=compiled), steps, plain, 20)
            ours /= len(batch.seeds)
            yield (
                f"{problem} grid, {'compiled' if compiled else 'eager'}: {ours * 1e6:.2f} µs a "
                f"run-step against {theirs * 1e3:.2f} ms, {theirs / ours:.0f}× (target {target}×)"
            )


def regression_step() -> Iterator[str]:
    """A full-batch Smoothed-AGDA step against its matrix products."""
    batch = batch_for("problem=robust_regression", "problem.batch_size=1000")
    single = dataclasses.replace(batch, vectorise=False)
    ours, bare = in_turns(single, 200, baseline.regression_products(1000), 6)
    yield (
        f"full-batch regression: {ours * 1e3:.1f} ms a step against {bare * 1e3:.1f} ms of "
        f"products, {ours / bare:.2f}× (target at most 1.5×)"
    )


def configuration() -> Iterator[str]:
    """Composing and checking the paper's jobs, against stock Hydra's two compositions a job."""
    started = time.process_time()
    jobs = Sweep(Composer(), ["experiment=paper"]).jobs
    ours = (time.process_time() - started) / len(jobs)
    loader, overrides = Composer().loader, list(jobs[0].overrides)
    stock = 2 * baseline.seconds(
        lambda: loader.load_configuration("config", overrides, RunMode.RUN), 5
    )
    yield f"configuration: {ours * 1e3:.1f} ms a job against {stock * 1e3:.0f} ms (target 25 ms)"


def short_run() -> Iterator[str]:
    """One run of 500 steps, left to choose and forced to compile."""
    batch, times = batch_for("steps=500"), {}
    Training(batch)  # Imports are not what is compared.
    for wanted in (None, True):
        training, started = (
            Training(dataclasses.replace(batch, compile=wanted)),
            time.perf_counter(),
        )
        training.run()
        times[wanted] = f"{time.perf_counter() - started:.1f} s {training.mode}"
    yield f"one run of 500 steps: {times[None]} by default, against {times[True]}"


def optimizer_step() -> Iterator[str]:
    """``SmoothedAGDA`` against two ``torch.optim.SGD``, on a network of a million parameters."""
    net = nn.Sequential(*(m for _ in range(4) for m in (nn.Linear(500, 500), nn.Tanh())))
    critic = nn.Linear(500, 1)
    ours = SmoothedAGDA(net.parameters(), critic.parameters(), 1e-4, 1e-4, p=10, beta=0.5)
    turns = (
        torch.optim.SGD(net.parameters(), 1e-4),
        torch.optim.SGD(critic.parameters(), 1e-4, maximize=True),
    )

    def closure() -> Tensor:
        value: Tensor = critic(net(inputs)).mean()
        return value

    def plain() -> None:
        for optimizer in turns:
            optimizer.zero_grad()
            torch.autograd.backward(closure(), inputs=optimizer.param_groups[0]["params"])
            optimizer.step()

    for batch_size in (32, 128, 256, 512):
        inputs = torch.randn(batch_size, 500)
        pairs = [
            (baseline.seconds(lambda: ours.step(closure), 2), baseline.seconds(plain, 2))
            for _ in range(25)
        ]
        ratio = statistics.median(a / b for a, b in pairs)
        yield f"SmoothedAGDA step, batch {batch_size}: {ratio:.2f}× two SGD (target at most 1.15×)"
    kept = sum(
        t.numel() for p in (*net.parameters(), *critic.parameters()) for t in ours.state[p].values()
    )
    yield f"SmoothedAGDA state: {kept / sum(p.numel() for p in net.parameters()):.2f} copies of x"


def batch_for(*overrides: str) -> Batch:
    """Return a command's jobs as one batch."""
    return batch_of([job.config for job in Sweep(Composer(overrides), overrides).jobs])


def in_turns(batch: Batch, steps: int, rival: baseline.Step, count: int) -> tuple[float, float]:
    """Return the mean step time of a batch, past its first chunk, and of a rival in between."""
    training, theirs = Training(batch), []
    spans: list[tuple[float, int]] = []
    resumed, reached = 0.0, 0

    def after_chunk() -> None:
        nonlocal resumed, reached
        spans.append((time.process_time() - resumed, training.step - reached))
        with torch.enable_grad(), default_dtype(torch.float32):
            rival()  # Refills the caches.
            theirs.append(baseline.seconds(rival, count))
        if training.step >= steps:
            raise StopIteration
        resumed, reached = time.process_time(), training.step

    with contextlib.suppress(StopIteration):
        training.run(after_chunk)
    spent, taken = map(sum, zip(*spans[1:], strict=True))
    return spent / taken, statistics.mean(theirs[1:])
