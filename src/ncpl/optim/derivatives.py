"""Gradients and Jacobian products of one evaluation of the objective, by autograd."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import CheckpointFunction

#: f(x, y), or (loss_x, loss_y), of which each player minimises its own. f means (f, −f).
Losses = Tensor | tuple[Tensor, Tensor]
#: One entry for each tensor of a player; None where the objective did not use the tensor.
Gradients = list[Tensor | None]

REENTRANT = (
    "The objective calls checkpoint(..., use_reentrant=True), whose gradients only backward() can "
    "take. Pass use_reentrant=False, which gives the same numbers."
)


def fault_of(value: Any) -> str | None:
    """Describe a value that is neither one real scalar tensor nor a pair of them."""
    parts = value if isinstance(value, tuple | list) and len(value) == 2 else [value]
    for part in parts:
        if not isinstance(part, Tensor):
            return type(part).__name__
        if part.numel() != 1:
            return f"shape {tuple(part.shape)}"
        if part.is_complex():
            return "a complex number"
    return None


def refuse_hidden_layers(value: Losses) -> None:
    """Raise if the graph leaves out some layers, which only ``backward()`` would reach."""
    nodes: list[Any] = [part.grad_fn for part in parts_in(value)]
    seen = {None}
    for node in nodes:
        if node not in seen:
            seen.add(node)
            if getattr(node, "_forward_cls", None) is CheckpointFunction:
                raise RuntimeError(REENTRANT)
            nodes += [earlier for earlier, _ in node.next_functions]


def parts_in(value: Losses) -> list[Tensor]:
    """Return f alone, or both losses."""
    return [value] if isinstance(value, Tensor) else list(value)


def detached(value: Losses) -> Losses:
    """Return f, or both losses, without their graph."""
    return value.detach() if isinstance(value, Tensor) else (value[0].detach(), value[1].detach())


def gradient(
    outputs: Gradients,
    leaves: Sequence[Tensor],
    weights: Gradients | None = None,
    *,
    retain: bool = False,
    create: bool = False,
    sparse: Sequence[Tensor] = (),
) -> Gradients:
    """Differentiate the weighted sum of some outputs. None stands for zero everywhere.

    The leaves in ``sparse`` keep a gradient that names only some of their rows.
    """
    terms = [
        (output, weight)
        for output, weight in zip(outputs, weights or [None] * len(outputs), strict=True)
        if output is not None and output.requires_grad and (weights is None or weight is not None)
    ]
    thawed = [leaf for leaf in leaves if leaf.requires_grad]  # The objective may freeze some.
    if not terms or not thawed:
        return [None] * len(leaves)
    values, factors = zip(*terms, strict=True)
    rest = iter(
        torch.autograd.grad(values, thawed, factors, retain or create, create, allow_unused=True)
    )
    found = [next(rest) if leaf.requires_grad else None for leaf in leaves]
    return [
        g if g is None or not g.is_sparse else _from_sparse(g, any(leaf is own for own in sparse))
        for g, leaf in zip(found, leaves, strict=True)
    ]


def _from_sparse(grad: Tensor, may_stay: bool) -> Tensor:
    return grad.coalesce() if may_stay and grad.sparse_dim() == 1 else grad.to_dense()


def negated(gradients: Gradients) -> Gradients:
    """Return −g for each gradient."""
    return [None if g is None else -g for g in gradients]


@dataclass(frozen=True)
class Evaluation:
    """The objective's value, and the tensors of x and of y from which it was computed."""

    value: Losses
    x: list[Tensor]
    y: list[Tensor]

    def gradients(
        self, players: str, retain: bool = False, sparse: str = ""
    ) -> dict[str, Gradients]:
        """Return, for "x", "y" or "xy", the direction that x moves against and that y follows.

        The players named in ``sparse`` keep their sparse gradients.
        """
        of_x, of_y = self.x * ("x" in players), self.y * ("y" in players)
        kept = of_x * ("x" in sparse) + of_y * ("y" in sparse)
        if isinstance(self.value, Tensor):
            both = gradient([self.value], of_x + of_y, retain=retain, sparse=kept)
            found = {"x": both[: len(of_x)], "y": both[len(of_x) :]}
        else:
            found = {
                "x": gradient([self.value[0]], of_x, retain=retain or bool(of_y), sparse=kept),
                "y": negated(gradient([self.value[1]], of_y, retain=retain, sparse=kept)),
            }
        return {player: found[player] for player in players}

    def slopes(self, players: str) -> dict[str, Gradients]:
        """Return the gradient of each player's loss in x and y, ready to be differentiated."""
        with torch.enable_grad():
            if isinstance(self.value, Tensor):
                slope = gradient([self.value], self.x + self.y, create=True)
                return {player: slope if player == "x" else negated(slope) for player in players}
            losses = dict(zip("xy", self.value, strict=True))
            return {p: gradient([losses[p]], self.x + self.y, create=True) for p in players}


class Jacobian:
    """Of the field F = (∇ₓloss_x, ∇ᵧloss_y). The two halves may come from different samples."""

    def __init__(self, evaluations: dict[str, Evaluation]) -> None:
        """``evaluations`` has the key "xy", or the keys "x" and "y"."""
        self._slopes: dict[str, Gradients] = {}
        self._leaves: dict[str, list[Tensor]] = {}
        for players, evaluation in evaluations.items():
            self._slopes |= evaluation.slopes(players)
            self._leaves |= dict.fromkeys(players, evaluation.x + evaluation.y)
            self._own = {"x": slice(len(evaluation.x)), "y": slice(len(evaluation.x), None)}

    def gradients(self) -> dict[str, Gradients]:
        """Return what ``Evaluation.gradients`` would."""
        of_x, of_y = (
            [None if g is None else g.detach() for g in self._slopes[player][own]]
            for player, own in self._own.items()
        )
        return {"x": of_x, "y": negated(of_y)}

    def jvp(self, vector: Gradients) -> dict[str, Gradients]:
        """Return Jv. Each player's rows of J are rows of a Hessian, which is symmetric."""
        return {
            player: gradient(self._slopes[player], self._leaves[player][own], vector, retain=True)
            for player, own in self._own.items()
        }

    def vjp(self, vector: Gradients) -> dict[str, Gradients]:
        """Return Jᵀv."""
        halves = [
            gradient(self._slopes[player][own], self._leaves[player], vector[own], retain=True)
            for player, own in self._own.items()
        ]
        total = list(map(add, *halves))
        return {player: total[own] for player, own in self._own.items()}


def add(a: Tensor | None, b: Tensor | None) -> Tensor | None:
    """Return a + b. None stands for zero."""
    if a is None or b is None:
        return b if a is None else a
    return a + b
