"""Names what a problem or a rule gets wrong about its base class, from one trial step."""

import contextlib
import difflib
import inspect
import io
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from ncpl.engine.checks.hiding import hiding
from ncpl.engine.errors import NotBatchable, ProblemError, is_ours, place_now
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.objective import PREDICT
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.step import Carry, Step
from ncpl.engine.recording.result import own_summary
from ncpl.engine.recording.rows import metrics_at
from ncpl.memory.internals import accumulation_hooks
from ncpl.memory.snapshot import listing
from ncpl.memory.values import is_large
from ncpl.optim.driver.cautions import short_average
from ncpl.optim.rules import Rule
from ncpl.problems import Problem
from ncpl.provenance.ownership import is_users

_RESERVED = {"step", "gradient_calls", "grad_x_norm", "grad_y_norm", "grad_norm", "score"}
_ADDED = {*_RESERVED, "contraction", "stationarity_f", "stationarity_phi"}


def check_methods(problem: type[Problem]) -> None:
    """Raise unless the problem has the two methods that are required."""
    for method in ("start(self, seed)", "objective(self, x, y, sample)"):
        name = method.partition("(")[0]
        if getattr(problem, name) is getattr(Problem, name):
            raise ProblemError(f"{problem.__name__} has no method {name}. Define {method}.")


def check_metrics(row: dict[str, Tensor]) -> None:
    """Raise unless each metric is a scalar with a name of its own."""
    for name, metric in row.items():
        if metric.ndim:
            raise ProblemError(
                f"The metric {name} has shape {tuple(metric.shape)}. Make it a scalar."
            )
        if name in _RESERVED:
            raise ProblemError(f"The metric name {name} is taken. Choose another.")


def check_finite_sum(problem: Problem) -> None:
    """Raise unless a finite sum's sizes can be dealt out."""
    if (sizes := problem.finite_sum()) is None:
        return
    is_pair = isinstance(sizes, tuple) and [type(size) for size in sizes] == [int, int]
    if not is_pair or not 1 <= sizes[1] <= sizes[0]:
        raise ProblemError(
            f"finite_sum returned {sizes!r:.60}. Return two whole numbers: the examples, and a "
            "batch size from 1 to that."
        )
    if problem.defines("sample"):
        raise ProblemError(
            "ncpl deals out the rows of a finite sum, so sample would never be called. Remove one "
            "of the two methods. Other random numbers can be drawn in objective."
        )


def check_summary(model: Model, carry: Carry, metrics: set[str]) -> None:
    """Take the summary at the start, and see that the criterion is among the results."""
    criterion = model.problem.criterion
    if not isinstance(criterion, str):
        raise ProblemError(
            f"criterion names the metric that ranks runs, but it is a {type(criterion).__name__}. "
            "Keep a loss function under another name, such as self.loss."
        )
    try:
        with (
            model.unchanged(whole=True),
            contextlib.redirect_stdout(io.StringIO()),
            refusing_grad(model, "summary"),
        ):
            names = {"grad_norm", *metrics, *own_summary(model, carry)}
    except ProblemError:
        raise
    except Exception:  # It may need trained players.
        return
    if criterion not in names | _ADDED:
        raise ProblemError(
            f"The criterion {criterion} is not among the metrics or the summary, which have "
            f"{', '.join(sorted(names))}. Add it to them."
        )


@contextlib.contextmanager
def refusing_parted_writes(model: Model) -> Iterator[None]:
    """Raise if a step writes to an array or a tensor that the other can no longer follow."""
    before = model.snapshot(exact=True) if model.parted else None
    yield
    changed = set(before.changed() if before else ())
    for one, other in (pair for pair in model.parted if changed.intersection(pair)):
        raise ProblemError(
            f"{one} and {other} share memory, and a step changes it. But tensors move to the run's "
            "precision and device, which parts them. Keep only a tensor, and change that."
        )


@contextlib.contextmanager
def refusing_grad(model: Model, method: str) -> Iterator[None]:
    """Raise if the user's code reads a ``.grad`` that it has not filled itself."""
    with _GradReads(model) as reads:
        yield
    if reads.places and not reads.is_filled:
        raise ProblemError(
            f"{method} reads .grad{reads.places[0]}, which training never fills. The history has "
            "the norms as grad_x_norm and grad_y_norm; for more, call torch.autograd.grad."
        )


class _GradReads(TorchFunctionMode):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.weights = set(map(id, model.params))
        self.places: list[str] = []
        self.is_filled = False

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        self.is_filled |= func in (Tensor.backward, torch.autograd.backward)
        if func == Tensor.grad.__get__:  # type: ignore[union-attr]
            file = sys._getframe(1).f_code.co_filename
            is_meant = is_users(file) or file.endswith("clip_grad.py")
            if is_meant and (id(args[0]) in self.weights or not isinstance(args[0], nn.Parameter)):
                self.places.append(place_now())
        return func(*args, **(kwargs or {}))


def check_losses(run: PlainRun, taken: Step) -> None:
    """Raise unless the objective has gradients, and a single f where one is needed."""
    if any(map(accumulation_hooks, run.model.params)):
        raise ProblemError(
            "A parameter has a hook for when .grad is filled, which training never does. To change "
            "its gradient, use register_hook."
        )
    if len(_without_gradient(taken)) == 2:
        raise ProblemError("objective does not depend on x or y. Do not detach them.")
    needs = {"stationarity=true": run.batch.stationarity}
    needs |= {name: run.model.problem.defines(name) for name in ("primal", "proximal_gap")}
    for name, is_asked in needs.items():
        if is_asked and run.objective.two_losses:
            raise ProblemError(
                f"{name} needs a single f(x, y), but objective returns two losses. "
                f"Return one f, or do without {name}."
            )


def check_data(run: PlainRun, taken: Step) -> None:
    """Raise if the first gradient is not a number, and the data explain why."""
    if taken.squares().isfinite().all():
        return
    held = listing({"self": run.model.problem})
    arrays = held.of_kind("tensor") | held.of_kind("array")
    drawn = [tensor for _, block in run.samples.blocks.values() for tensor in block]
    arrays |= {f"part {place} of a sample": tensor for place, tensor in enumerate(drawn)}
    for path, array in arrays.items():
        if count := int((array != array).sum()):
            raise ProblemError(
                f"The first gradient is not a number, since {path} holds NaN in {count} of its "
                "entries. Drop or fill the missing values where the data are loaded."
            )


def _without_gradient(taken: Step) -> list[str]:
    return [player for player, own in taken.gradients.items() if all(g is None for g in own)]


def clock_note(calls: list[tuple[str, str]]) -> list[str]:
    """Warn if a clock is among the functions that a step and the metrics called."""
    return [
        f"reads the clock{place}, which also counts ncpl's checks, the metrics and other runs. "
        "For the seconds of a run's own steps, set timed=true."
        for name, place in calls
        if re.fullmatch(r"time\.(?!sleep).*|datetime\..*now|posix\.times", name)
    ][:1]


def notes(run: PlainRun, taken: Step) -> Iterator[str]:
    """Yield what the user may not expect."""
    yield from _misspelt(type(run.model.problem), Problem)
    yield from _misspelt(type(run.rule), Rule)
    for player in _without_gradient(taken):
        yield (
            f"gives {player} no gradient, so that player does not move. "
            "Look in objective for .detach() or no_grad()."
        )
    yield from _read_starts(run, taken)
    if not is_ours(run.model.problem):
        yield from _mostly_indexed(run, taken)
    code = getattr(run.model.problem.objective, "__code__", None)
    if run.objective.predicts and code and "predict" in code.co_names:
        yield f"calls predict in objective. {PREDICT}"
    options, scaled = run.batch.options_of(0), run.rule.scheduled_fields()
    if options.is_scheduled and len(set(run.rule.stepsize_fields)) == 1:
        for name in run.rule.float_fields():
            if name not in scaled and re.fullmatch(
                r"lr_?\w|lr_(min|max|critic|disc|dual)|\w_lr", name
            ):
                yield (
                    f"has a schedule that leaves {name} alone. If that is y's stepsize, set "
                    f'stepsize_fields = ("{scaled[0]}", "{name}") in {type(run.rule).__name__}.'
                )
    is_biased = run.rule.output == "ema" and not options.ema_debias
    if is_biased and (caution := short_average(options.ema_decay, run.batch.steps)):
        yield f"has a short average. {caution}"
    if run.rule.output in ("average", "ema") and run.model.problem.criterion == "grad_norm":
        yield "is scored by the gradients of its last iterates, since no metric is its criterion."


def _mostly_indexed(run: PlainRun, taken: Step) -> Iterator[str]:
    """Name a large tensor of which a step needs only a few rows, and yet passes over all."""
    for player, own in taken.gradients.items():
        for grad in (g for g in own if g is not None and is_large(g) and not g.is_sparse):
            if 0 < (used := int(grad.reshape(len(grad), -1).any(1).sum())) < len(grad) / 20:
                yield (
                    f"uses {used:,} of {len(grad):,} rows of {player}, but each step passes over "
                    f"all. For sparse steps, take the rows by F.embedding(rows, {player}, "
                    "sparse=True) or from an nn.Embedding(..., sparse=True), and use a method with "
                    "no momentum or weight decay."
                )


def _read_starts(run: PlainRun, taken: Step) -> Iterator[str]:
    """Name a tensor that gives only starting values, and that has another name too."""
    model = run.model
    if is_ours(model.problem) or not model.starts:
        return
    for layout in (model.x, model.y):
        if layout.repeats:
            yield (
                f"gives {layout.name} one tensor under two keys, and these are trained apart. To "
                "tie them, make it an nn.Parameter. If they only start alike, give one a .clone()."
            )
    held = listing(model.roots, [type(model.problem)], model.params)
    paths = [p for p, t in held.of_kind("tensor").items() if t in model.starts]
    try:
        if paths:
            with model.unchanged(whole=True), hiding(held, dict.fromkeys(paths, "")):
                metrics_at(model, taken.carry.x, taken.carry.y)
                run.step(taken.carry, 1)
                with contextlib.suppress(Exception), contextlib.redirect_stdout(io.StringIO()):
                    own_summary(model, taken.carry)  # It may need trained players.
    except NotBatchable as read:
        yield (
            f"returns a tensor from start and also keeps it, and {read}. That one stays at the "
            "start. If it should follow the player, keep it as an nn.Parameter on the problem. "
            "If not, return a .clone() of it."
        )


def _misspelt(cls: type, base: type) -> Iterator[str]:
    """Name the methods that nothing calls, and whose names are near one that ncpl would call."""
    unused = [n for n, f in vars(base).items() if inspect.isfunction(f) and getattr(cls, n) is f]
    functions = {
        name: function
        for own in reversed(cls.__mro__)
        for name, function in vars(own).items()
        if inspect.isfunction(function)
    }
    called = {name for function in functions.values() for name in function.__code__.co_names}
    for name, function in functions.items():
        if is_users(function.__code__.co_filename) and name not in called | set(dir(base)):
            for near in difflib.get_close_matches(name, unused, n=1, cutoff=0.75):
                yield f"has a method {name}, which ncpl never calls. Did you mean {near}?"
