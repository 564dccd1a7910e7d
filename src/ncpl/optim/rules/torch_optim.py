"""Any ``torch.optim.Optimizer`` for each player, stepped as a hand-written loop would step it."""

import importlib
import inspect
import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from ncpl.optim.arithmetic import squared_norm
from ncpl.optim.game import Game, Gradients, State
from ncpl.optim.limits import RuleError, SettingError, nearest
from ncpl.optim.rules.base import Alternating, Rule, turns


@dataclass(kw_only=True)
class TorchOptimRule(Alternating, is_pure=True, sparse_players="xy"):
    """``x`` and ``y`` each name a class under ``_target_``, beside its arguments.

    Each optimizer minimises its player's loss, so y's is given −∇ᵧf. One that calls its closure
    again gets the same sample each time, and pays a gradient call for each. A player is projected
    after its step.
    """

    x: dict[str, Any]
    y: dict[str, Any]

    batched = False
    #: What a schedule scales. It multiplies each optimizer's ``lr``.
    factor = 1.0
    stepsize_fields = ("factor", "factor")

    def __post_init__(self) -> None:
        super().__post_init__()
        if "_iteration" not in vars(self):
            _check("x", self.x)
            _check("y", self.y)

    def init_x(self, x: Tensor) -> State:
        return {"trial": x}  # Where a closure evaluates. The player moves only when its turn ends.

    def init_y(self, y: Tensor) -> State:
        return {"trial": y}

    def step(self, game: Game) -> None:
        for names in turns(self.order, game):
            grads = game.grads() if names == "xy" else [getattr(game, f"grad_{names}")()]
            moves = [self._turn(game, *pair) for pair in zip(names, grads, strict=True)]
            for turn in moves:
                turn.take()
            for turn in moves:
                turn.player.move(_replace, turn.results())

    def _turn(self, game: Any, name: str, grads: Gradients) -> "_Turn":
        """Prepare a player's step. Only a sweep's game has ``private`` and ``last_sample``."""
        player, table = getattr(game, name), getattr(self, name)
        if name not in game.private:
            params = [nn.Parameter(w.clone()) for w in player.tensors]
            try:
                game.private[name] = params, _build(name, table, params)
            except ValueError as error:
                raise RuleError(f"{table['_target_']} refuses {name}'s tensors: {error}") from error
        params, optimizer = game.private[name]
        if player.options[0].is_scheduled:
            _schedule(name, optimizer, self.factor)
        return _Turn(game, name, params, optimizer, grads)


class _Turn:
    """One ``optimizer.step``, which starts from a gradient that has been taken already."""

    def __init__(
        self, game: Any, name: str, params: list[Tensor], optimizer: Optimizer, grads: Gradients
    ) -> None:
        self.player, self.params = getattr(game, name), params
        self._game, self._name, self._optimizer = game, name, optimizer
        self._sample = game.last_sample(name)
        self._is_rowwise = _keeps_to_rows(optimizer)
        #: For each tensor, the rows that the optimizer reads and writes, or None for all.
        self._rows = [
            g.coalesce().indices()[0]
            if g is not None and g.is_sparse and self._is_rowwise
            else None
            for g in grads
        ]
        for param, w, rows in zip(params, self.player.tensors, self._rows, strict=True):
            if rows is None:
                param.detach().copy_(w)  # A projection may have moved it.
            else:
                param.detach().index_copy_(0, rows, w.index_select(0, rows))
        # Those that keep to rows have no use for a closure, nor for the loss.
        self._unused = None if self._is_rowwise else (grads, self._loss())
        self._give(grads)

    def take(self) -> None:
        step: Any = self._optimizer.step
        if not self._is_rowwise and inspect.signature(step).parameters.keys() & {"closure", "args"}:
            step(self._closure)
        else:
            step()
        for param in self.params:
            param.grad = None  # A sparse one could not be saved in a checkpoint.

    def results(self) -> Gradients:
        """Return the new tensors. A sparse one holds only the rows that have changed."""
        pairs = zip(map(Tensor.detach, self.params), self._rows, strict=True)
        return [w.clone() if rows is None else _only(rows, w) for w, rows in pairs]

    def _closure(self) -> Tensor:
        known, self._unused = self._unused, None
        if known is None or not all(map(torch.equal, self.params, self.player.tensors)):
            for player in (self._game.x, self._game.y):
                point = self.params if player is self.player else player.tensors
                for state, w in zip(player.states, point, strict=True):
                    state["trial"] = w.detach().clone()
            gradient = getattr(self._game, f"grad_{self._name}")
            known = gradient(sample=self._sample, at="trial"), self._loss()
        self._give(known[0])
        return known[1]

    def _give(self, grads: Gradients) -> None:
        sign = 1 if self._name == "x" else -1
        for param, grad in zip(self.params, grads, strict=True):
            if grad is not None and not (grad.is_sparse and _takes_sparse(self._optimizer)):
                grad = grad.to_dense().contiguous()
            param.grad = None if grad is None else sign * grad

    def _loss(self) -> Tensor:
        """Return the last evaluation's loss, with the weight decay that its gradient includes."""
        loss: Tensor = self._game.loss(self._name)
        decay: float = self.player.options[0].weight_decay
        return loss + decay / 2 * squared_norm([p.detach() for p in self.params]) if decay else loss


def _replace(_: Rule, w: Tensor, state: State, new: Tensor) -> tuple[Tensor, State]:
    return new, {}


def _only(rows: Tensor, w: Tensor) -> Tensor:
    values = w.index_select(0, rows)
    return torch.sparse_coo_tensor(
        rows[None], values, w.shape, is_coalesced=True, check_invariants=False
    )


def _takes_sparse(optimizer: Optimizer) -> bool:
    """Say whether to leave a gradient sparse. Most classes take only dense ones."""
    return isinstance(optimizer, torch.optim.SparseAdam) or _keeps_to_rows(optimizer)


def _keeps_to_rows(optimizer: Optimizer) -> bool:
    is_known = type(optimizer) in (torch.optim.SGD, torch.optim.Adagrad, torch.optim.SparseAdam)
    return is_known and not any(map(optimizer.defaults.get, ("momentum", "weight_decay", "fused")))


def _schedule(name: str, optimizer: Optimizer, factor: float) -> None:
    for group in optimizer.param_groups:
        if "lr" not in group or isinstance(optimizer, torch.optim.Rprop):
            raise RuleError(
                f"optimizer.schedule scales lr, which {name}'s {type(optimizer).__name__} does not "
                "read at each step. Use optimizer.schedule=constant."
            )
        group["lr"] = group.setdefault("initial_lr", group["lr"]) * factor


def _check(name: str, table: Any) -> None:
    """Try the arguments on a small matrix. torch's own classes check some only when they step."""
    if not isinstance(table, dict):
        raise SettingError(name, table, f"name the class as in {name}._target_=torch.optim.SGD")
    param = nn.Parameter(torch.ones(2, 2))
    try:
        optimizer, grad = _build(name, table, [param]), torch.ones(2, 2)
        param.grad = grad.to_sparse(1) if isinstance(optimizer, torch.optim.SparseAdam) else grad
        if type(optimizer).__module__.startswith("torch."):
            optimizer.step(lambda: 1.0)
    except SettingError:
        raise
    except Exception as error:
        given = ", ".join(f"{key}={value}" for key, value in table.items() if key != "_target_")
        fault = f"it raised {type(error).__name__}: {str(error).rstrip('.')}"
        raise SettingError(name, f"{table['_target_']}({given})", fault) from error


def _build(name: str, table: dict[str, Any], params: list[Any]) -> Optimizer:
    cls = _find(name, table.get("_target_"))
    _, *rest = inspect.signature(cls).parameters.values()
    known = {own.name: own.default for own in rest if own.kind is not own.VAR_KEYWORD}
    arguments = {}
    for key, value in table.items():
        if key == "_target_":
            continue
        if key not in known and len(known) == len(rest):
            remedy = f"{cls.__name__} has no such key{nearest(key, known)}. Use {', '.join(known)}"
            raise SettingError(f"{name}.{key}", value, remedy)
        if fault := _fault(key, value, known.get(key)):
            raise SettingError(f"{name}.{key}", value, fault)
        arguments[key] = _like(value, known.get(key))
    return cls(params, **arguments)


def _find(name: str, target: Any) -> type[Optimizer]:
    module, _, attribute = str(target).rpartition(".")
    try:
        loaded = importlib.import_module(module or "torch.optim")
    except Exception as error:
        remedy = (
            f"importing it raised {type(error).__name__}: {error}. A class of your own needs a "
            f"working {module}.py in the folder given by --config-dir"
        )
        raise SettingError(f"{name}._target_", target, remedy) from error
    cls = getattr(loaded, attribute, None)
    if not (module and isinstance(cls, type) and issubclass(cls, Optimizer)):
        names = [f"{loaded.__name__}.{own}" for own in dir(loaded) if own[0].isupper()]
        hint = nearest(f"{loaded.__name__}.{attribute}", set(names) - {target})
        remedy = f"name a subclass of torch.optim.Optimizer, with its module{hint}"
        raise SettingError(f"{name}._target_", target, remedy)
    return cls


def _fault(key: str, value: Any, default: Any) -> str | None:
    """Return the remedy for a value that a class would be likely to accept in silence."""
    if key == "maximize" and value:
        return "x descends and y ascends by themselves, so leave it out"
    if isinstance(default, bool):
        return None if value in (True, False) else "use true or false"
    if isinstance(default, tuple) and isinstance(value, list):
        return next(filter(None, map(_fault, [""] * len(value), value, default)), None)
    if isinstance(default, float) and isinstance(value, str | bool):
        return "use a number"
    if isinstance(value, float) and math.isnan(value):
        return "use a number"
    if key == "lr" and isinstance(value, int | float) and not 0 < value < math.inf:
        return "use a finite number above 0"
    return None


def _like(value: Any, default: Any) -> Any:
    """Give a value its default's type where a config cannot: 0 for 0.0, and a list for a tuple."""
    if isinstance(value, list) and isinstance(default, tuple) and default:
        return tuple(_like(item, default[-1]) for item in value)
    return float(value) if type(value) is int and isinstance(default, float) else value
