"""Experiments of a paper's size, beside plain scripts. They need Linux and Fashion-MNIST."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import ncpl
from benchmarks import baseline, plain_conv
from benchmarks.processes import HERE, Command, Cost, cost, side_by_side, train
from benchmarks.steps import batch_for, in_turns
from benchmarks.users_problems import Perturbed
from ncpl.config.overrides import prepare

_CONV = "problem=conv", "hardware.precision=float32", "eval_every=100"
_AGDA = "optimizer=agda", "optimizer.tau1=0.05", "optimizer.tau2=0.01"
_SPARSE = {
    "AGDA": ("optimizer=agda", "optimizer.tau1=0.1", "optimizer.tau2=0.1"),
    "torch_optim with SparseAdam": (
        *("optimizer=torch_optim", "optimizer.x._target_=torch.optim.SGD", "optimizer.x.lr=0.1"),
        *("optimizer.y._target_=torch.optim.SparseAdam", "optimizer.y.lr=0.1"),
    ),
}


def conv() -> Iterator[str]:
    """1,000 steps of a conv net, evaluated every 100, as a whole command."""
    with tempfile.TemporaryDirectory() as name:
        ours, plain = _conv_pair(folder := Path(name), 1000, 59_000)
        history = ncpl.load_runs(folder / "store")[0].history
        theirs = torch.load(folder / "plain.pt")["history"]
    yield f"conv run: {_times(ours, plain)} (target at most 1.15×)"
    yield f"  peak memory: {_sizes(ours, plain)} (target at most 1.3×)"
    yield (
        f"  worst class's test accuracy: {history['test'].iloc[-1]:.3f} against "
        f"{theirs[-1]['test']:.3f}, in {len(history)} rows against {len(theirs)}"
    )


def data() -> Iterator[str]:
    """The peak memory that ten times the images add, in copies of them."""
    peaks = []
    for examples in (20_000, 200_000):
        with tempfile.TemporaryDirectory() as name:
            peaks.append([own.gigabytes for own in _conv_pair(Path(name), 10, examples)])
    ours, plain = np.diff(peaks, axis=0)[0] / (180_000 * 28 * 28 * 4 / 1e9)
    yield f"ten times the data: {ours:.2f} copies against {plain:.2f} (target at most 1.5)"


def sparse() -> Iterator[str]:
    """A step with a perturbation for each example, against the plain sparse step."""
    fixed = "problem=perturbed", "hardware.precision=float32", "steps=2000", "eval_every=2000"
    for name, method in _SPARSE.items():
        for examples in (50_000, 500_000):
            batch = batch_for(*prepare([*fixed, *method, f"problem.examples={examples}"], HERE))
            ours, plain = in_turns(batch, 600, _sparse_step(examples, name != "AGDA"), 50)
            yield (
                f"{examples:,} perturbations, {name}: {ours * 1e3:.2f} ms a step against "
                f"{plain * 1e3:.2f} ms, {ours / plain:.2f}× (target at most 1.5×)"
            )


def wide() -> Iterator[str]:
    """Robust logistic regression on a file of rcv1's shape: 20,242 × 47,236, 0.16% filled."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        with open(file := Path(name) / "wide.libsvm", "w", encoding="ascii") as lines:
            for label in rng.choice([-1, 1], 20_242):
                columns = np.sort(rng.choice(47_236, rng.integers(1, 151), replace=False)) + 1
                entries = map("{}:{:.6f}".format, columns.tolist(), rng.random(150) / 5)
                lines.write(f"{label} {' '.join(entries)}\n")
        words = "problem=dro_logistic", f"problem.path={file}", "optimizer=agda", "eval_every=100"
        ours, plain = side_by_side(
            train(Path(name) / "store", *words, "steps=2000"),
            [HERE / "plain_wide.py", file, 2000, 100],
        )
    yield f"rcv1's shape, against SciPy without autograd: {_times(ours, plain)}"
    yield f"  peak memory: {_sizes(ours, plain)} (target under 1 GB)"


def continued() -> Iterator[str]:
    """1,000 steps and then 2,000 more, with dropout, BatchNorm and Adam, against 3,000 at once.

    The second command is killed at its first checkpoint and given again, and pays for both starts.
    """

    def command(store: str, steps: int) -> Command:
        words = "optimizer=adam", "problem.dropout=0.2", "keep_state=true", f"steps={steps}"
        return train(folder / store, *_CONV, *words)

    def checkpoints() -> set[Path]:
        return set(folder.glob("longer/checkpoints/*.npz"))

    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        folder = Path(name)
        side_by_side(command("whole", 3000), command("longer", 1000))
        script = HERE / "plain_conv.py", folder / "plain.pt", "--steps=2000", "--adam"
        plain, before = pool.submit(cost, [*script, "--dropout=0.2"]), checkpoints()
        doomed = [*command("longer", 3000), "hardware.checkpoint_seconds=5"]
        killed = cost(doomed, kill_when=lambda: bool(checkpoints() - before))
        if len(ncpl.load_runs(folder / "longer")) > 1:
            raise SystemExit("The run ended before it had a checkpoint at which to be killed.")
        ours = cost(command("longer", 3000))
        whole, run = (
            max(ncpl.load_runs(folder / store), key=lambda run: run.config["steps"])
            for store in ("whole", "longer")
        )
        is_same = all(np.array_equal(run.final[key], own) for key, own in whole.final.items())
        verdict = "equal" if is_same and run.history.equals(whole.history) else "DIFFER FROM"
        place = run.provenance.get("continued_at")
        yield f"1,000 + 2,000 steps {verdict} 3,000; continued at step {place}"
        both = ours._replace(seconds=ours.seconds + killed.seconds)
        yield f"  against 2,000 plain steps: {_times(both, plain.result())} (target at most 1.15×)"


def _conv_pair(folder: Path, steps: int, examples: int) -> list[Cost]:
    return side_by_side(
        train(folder / "store", *_CONV, *_AGDA, f"steps={steps}", f"problem.examples={examples}"),
        [plain_conv.__file__, folder / "plain.pt", f"--steps={steps}", f"--examples={examples}"],
    )


def _sparse_step(examples: int, adam: bool) -> baseline.Step:
    problem = Perturbed(examples=examples)
    net, shifts = problem.start(0)
    ascent = torch.optim.SparseAdam if adam else torch.optim.SGD
    turns = torch.optim.SGD(net.parameters(), 0.1), ascent(shifts.parameters(), 0.1, maximize=True)

    def step() -> None:
        rows: Tensor = torch.randint(examples, (128,))
        for optimizer in turns:
            optimizer.zero_grad()
            value = problem.objective(net, shifts, rows)
            value.backward(inputs=optimizer.param_groups[0]["params"])
            optimizer.step()

    return step


def _times(ours: Cost, plain: Cost) -> str:
    return (
        f"{ours.seconds:.1f} s against {plain.seconds:.1f} s, {ours.seconds / plain.seconds:.2f}×"
    )


def _sizes(ours: Cost, plain: Cost) -> str:
    ratio = ours.gigabytes / plain.gigabytes
    return f"{ours.gigabytes:.2f} GB against {plain.gigabytes:.2f} GB, {ratio:.2f}×"
