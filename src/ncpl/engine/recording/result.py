"""What is taken once, at the end of a run: its iterates, its closing numbers and its picture."""

import contextlib
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ncpl.engine.batch import Arrays, Batch, Result
from ncpl.engine.errors import ProblemError
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.objective import Objective
from ncpl.engine.plain.samples import Samples
from ncpl.engine.plain.seeding import seed_all, stream
from ncpl.engine.plain.step import Carry, Cost, Oracle, PureGame
from ncpl.engine.recording import portrait
from ncpl.engine.recording.constraints import free_norm
from ncpl.engine.recording.rows import metrics_at
from ncpl.memory.internals import tree_flatten, tree_unflatten
from ncpl.optim import stationarity
from ncpl.optim.driver.backward import differentiate

_TAKEN = {"score", "step", "gradient_calls", "diverged_at"}
_STATIONARITY_SAMPLES = 100
_PICTURE_INCHES, _PICTURE_DPI = (3.0, 3.0), 120


def result_of(
    batch: Batch, model: Model, carry: Carry, history: Arrays, diverged_at: int | None
) -> Result:
    """Return the result of a batch's one run, given its last carry and its model."""
    final = weights(model, carry.x, carry.y)
    if portrait.is_planar(model):
        with _undone(model, whole=True):
            final["field"] = portrait.field(model, history, diverged_at is not None)
    if diverged_at is not None:
        return Result(history, final, diverged_at)
    if batch.rules[0].output != "last":
        final |= _iterates(model, "output.", *carry.outputs())
    picture = None
    if model.problem.defines("picture"):
        with _undone(model, whole=True):
            picture = _picture(model, carry)
    return Result(history, final, None, _summary(batch, model, carry), picture)


def weights(model: Model, x: list[Tensor], y: list[Tensor]) -> Arrays:
    """Return the players at a position, with their buffers and changed attributes."""
    with _undone(model):
        held = model.fixed() | model.changed_attributes()
        found = {key: _array(tensor) for key, tensor in held.items()}
    return found | _iterates(model, "", x, y)


@contextlib.contextmanager
def _undone(model: Model, whole: bool = False) -> Iterator[None]:
    """Let nothing last that is done with the model. A closing method may write to its data."""
    with model.unchanged(whole):
        seed_all(stream(model.seed, "summary"), model.device)
        yield


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.detach().to_dense().cpu().numpy().copy()


def _iterates(model: Model, prefix: str, x: list[Tensor], y: list[Tensor]) -> Arrays:
    return {
        f"{prefix}{layout.name}.{name}".rstrip("."): _array(tensor)
        for layout, pieces in ((model.x, x), (model.y, y))
        for name, tensor in zip(layout.shapes, layout.split(pieces), strict=True)
    }


def _summary(batch: Batch, model: Model, carry: Carry) -> dict[str, float]:
    problem, rule, options = model.problem, batch.rules[0], batch.options_of(0)
    numbers: dict[str, Any] = {name: carry.shared[name] for name in rule.reported}
    if rule.output == "uniform":
        with _undone(model):
            numbers |= {f"output_{k}": v for k, v in metrics_at(model, *carry.outputs()).items()}
    is_linear = rule.linear and options.schedule == "constant" and options.clip is None
    if problem.quadratic and is_linear and rule.output == "last":
        with _undone(model):
            numbers["contraction"] = _contraction(batch, model, carry)
    if batch.stationarity:
        with _undone(model, whole=True):
            numbers |= _stationarity(model, *carry.outputs())
    with _undone(model, whole=problem.defines("summary")):
        numbers |= own_summary(model, carry)
        return {k: float(v.detach() if torch.is_tensor(v) else v) for k, v in numbers.items()}


def own_summary(model: Model, carry: Carry) -> dict[str, Any]:
    """Return the problem's closing numbers. This may change the model."""
    numbers = model.problem.constants() | model.call(model.problem.summary, *carry.outputs())
    if taken := sorted(numbers.keys() & _TAKEN):
        raise ProblemError(f"ncpl uses the name {taken[0]} itself. Give summary's entry another.")
    return numbers


def _picture(model: Model, carry: Carry) -> bytes:
    from matplotlib.figure import Figure

    figure, file = Figure(_PICTURE_INCHES), io.BytesIO()
    axes = figure.add_axes((0.13, 0.11, 0.84, 0.84))
    axes.tick_params(labelsize=8)
    model.call(lambda x, y: model.problem.picture(x, y, axes), *carry.outputs())
    figure.savefig(file, format="png", dpi=_PICTURE_DPI)
    return file.getvalue()


def _contraction(batch: Batch, model: Model, carry: Carry) -> float:
    """Return 1 − ρ, where ρ is the spectral radius of one noise-free step on the curved part."""
    values, structure = tree_flatten(carry[:-1])
    leaves = list(map(torch.as_tensor, values))
    sizes, rule = [t.numel() for t in leaves], batch.rules[0].at(0)

    def step(flat: Tensor) -> Tensor:
        parts = zip(flat.clone().split(sizes), leaves, strict=True)
        before = tree_unflatten([part.view(like.shape) for part, like in parts], structure)
        oracle = Oracle(Objective(model), lambda slot: None)
        game = PureGame(rule, batch.options_of(0), Carry._make([*before, Cost()]), oracle)
        after = game.take_step().carry[:-1]
        return torch.cat([t.reshape(-1) for t in tree_flatten(after)[0]])

    basis = torch.eye(sum(sizes)).to(leaves[0])
    offset = step(0 * basis[0])
    change = torch.stack([step(e) - offset - e for e in basis]).cpu().double().numpy()
    # Eigenvalues of (step − identity) keep their digits when ρ is nearly 1. A zero one is a
    # direction along which f is flat.
    shifts = np.linalg.eigvals(change)
    shifts = shifts[np.abs(shifts) > 10 * torch.finfo(model.dtype).eps]
    slack = -(2 * shifts.real + np.abs(shifts) ** 2) / (1 + np.abs(1 + shifts))
    return float(slack.min()) if len(slack) else 0.0


def _stationarity(model: Model, x: list[Tensor], y: list[Tensor]) -> dict[str, float]:
    """Return ‖∇f‖ and ‖∇Φ‖, with f estimated on fresh samples if the problem is stochastic."""
    problem, noise = model.problem, Samples(model, stream(model.seed, "stationarity"))
    count = _STATIONARITY_SAMPLES if noise.tensors(0, 0) else 1
    samples = [noise.sample(noise.tensors(0, i)) for i in range(count)]
    (player_x, of_x), (player_y, of_y) = (
        model.bind(layout, [t.clone().requires_grad_() for t in layout.split(pieces)])
        for layout, pieces in ((model.x, x), (model.y, y))
    )

    def mean_value() -> Tensor:
        seed_all(stream(model.seed, "summary"), model.device)  # The inner solve needs one f.
        values: Any = [
            problem.objective(problem.predict(player_x, s), player_y, s) for s in samples
        ]
        return torch.stack(values).mean()

    def primal() -> Any:
        return problem.primal(player_x)

    slopes = differentiate(mean_value, of_x + of_y)[1]
    f = math.hypot(
        free_norm(model, model.x, of_x, slopes[: len(of_x)], -1),
        free_norm(model, model.y, of_y, slopes[len(of_x) :], 1),
    )
    if primal() is not None:
        phi = free_norm(model, model.x, of_x, differentiate(primal, of_x)[1], -1)
    elif problem.defines("project_x") or problem.defines("project_y"):
        phi = math.nan  # The inner solve knows no constraints.
    else:
        try:
            tolerance = 100 * math.sqrt(torch.finfo(model.dtype).eps)
            phi = stationarity.grad_phi_norm(mean_value, of_x, of_y, tolerance)
        except ArithmeticError:
            phi = math.nan
    return {"stationarity_f": f, "stationarity_phi": phi}
