"""The base classes of every update rule, a user's own included."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from ncpl.optim.fields import Tunable
from ncpl.optim.game import Game, Gradients, State
from ncpl.optim.limits import RuleError, SettingError, one_of
from ncpl.optim.options import StepOptions

ORDERS = ("x_first", "y_first", "simultaneous")
Order = Annotated[str, one_of(*ORDERS)]
F = TypeVar("F")


@dataclass(kw_only=True)
class Rule(Tunable):
    """A method: hyperparameters as fields, pure updates of one tensor, and their schedule.

    In a batch of runs the float fields are tensors, so branch on them with ``torch.where``. A rule
    may not change its own attributes: what changes belongs in a tensor's state or in
    ``game.shared``.
    """

    output: Annotated[str, one_of("last", "uniform", "average", "ema")] = "last"

    #: The fields that a torch optimizer shows as ``lr``, for x and for y.
    stepsize_fields: ClassVar[tuple[str, str]] = ("tau1", "tau2")
    #: Float fields that the schedule reads, so a parameter group may not set them.
    schedule_fields: ClassVar[tuple[str, ...]] = ()
    #: Entries of the shared state that a run's summary reports.
    reported: ClassVar[tuple[str, ...]] = ()
    #: What a sweep tells the user if one of those entries does not end at 0.
    alarms: ClassVar[dict[str, str]] = {}
    #: False for a rule that keeps objects in ``game.private``. Its runs step one at a time.
    batched: ClassVar[bool] = True
    #: Whether ``step`` gives y a turn of ``game.y_steps`` moves.
    takes_turns: ClassVar[bool] = False

    # The rest concerns torch optimizers, whose user may freeze and change tensors between steps.
    #: The points that ``at=`` may name, and that the rule keeps up to date for a frozen tensor.
    frozen_points: ClassVar[tuple[str, ...]] = ()
    #: For "x" or "y", a point that starts again at the player wherever the user has changed that.
    restarted_points: ClassVar[dict[str, str]] = {}
    #: A field that y's parameter groups may give in place of ``lr``.
    lr_y_field: ClassVar[str | None] = None
    #: Whether the updates are given a complex number as a pair of real ones, as torch's Adam is.
    takes_real_pairs: ClassVar[bool] = True

    def __init_subclass__(cls, **promises: Any) -> None:
        super().__init_subclass__(**promises)
        author = next(base for base in cls.__mro__ if "update_x" in vars(base))
        cls.takes_real_pairs = author is Rule or bool(getattr(author, "is_pure", False))
        declared = {name for base in cls.__mro__ for name in vars(base).get("__annotations__", ())}
        if "lr" in declared and not declared & set(cls.stepsize_fields):
            cls.stepsize_fields = ("lr", "lr")

    def init_x(self, x: Tensor) -> State:
        """Return the starting state of one tensor of the minimiser."""
        return {}

    def init_y(self, y: Tensor) -> State:
        """Return the starting state of one tensor of the maximiser."""
        return {}

    def init_shared(self, zero: Tensor) -> State:
        """Return the starting scalars that belong to no tensor; ``zero`` has the right dtype."""
        return {}

    def update_x(self, x: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        """Return one tensor of x after a descent step, and the state entries that changed."""
        raise NotImplementedError

    def update_y(self, y: Tensor, state: State, grad: Tensor) -> tuple[Tensor, State]:
        """Return one tensor of y after an ascent step, and the state entries that changed."""
        raise NotImplementedError

    def step(self, game: Game) -> None:
        """Take one whole step. By default both players move from the same point."""
        self.move_both(game, *game.grads())

    def move_both(self, game: Game, grad_x: Gradients, grad_y: Gradients) -> None:
        """Update both players with gradients already taken."""
        game.x.move(type(self).update_x, grad_x)
        game.y.move(type(self).update_y, grad_y)

    def start(self, player: str, tensor: Tensor) -> State:
        """Return a tensor's starting state, with the entries that the output rule needs."""
        state = self.init_x(tensor) if player == "x" else self.init_y(tensor)
        return {**state, "output": tensor} if self.output != "last" else state

    def start_parameter(self, player: str, tensor: Tensor) -> State:
        """Return the same for a torch optimizer, which may have taken steps without the tensor."""
        return self.start(player, tensor)

    def start_shared(self, like: Tensor) -> State:
        """Return the starting shared state, with the entries that the output rule needs."""
        zero = like.new_zeros(())
        shared = self.init_shared(zero)
        return {**shared, "offers": zero.long()} if self.output == "uniform" else shared

    def advance(self, game: Game) -> None:
        """Let the output rule draw or average the current iterate, and then step."""
        self.offer(game, True)
        self.step(game)

    def offer(self, game: Game, eligible: Tensor | bool) -> None:
        """Keep the n-th eligible iterate with probability 1/n: a uniform draw in fixed memory."""
        if self.output == "uniform":
            offers = game.shared["offers"] = game.shared["offers"] + eligible
            keep = (game.draw() * offers < 1) & eligible
            game.x.move(remember, "output", keep)
            game.y.move(remember, "output", keep)

    def at(self, iteration: int | Tensor, factor: float | Tensor = 1.0) -> Self:
        """Return the copy that takes one step, with both stepsizes multiplied by ``factor``."""
        scaled = {}
        if isinstance(factor, Tensor) or factor != 1:
            scaled = {name: attrgetter(name)(self) * factor for name in self.scheduled_fields()}
        return self.with_values(**scaled, _iteration=iteration)

    def scheduled_fields(self) -> list[str]:
        """Name the fields that a schedule scales. An ``lr_y`` goes with ``lr``."""
        has_two = "lr" in self.stepsize_fields and getattr(self, "lr_y", None) is not None
        return list(dict.fromkeys([*self.stepsize_fields, *["lr_y"] * has_two]))

    def has_stepsizes(self) -> bool:
        """Say whether ``stepsize_fields`` names fields that exist, for a schedule to scale."""
        return all(hasattr(self, name.partition(".")[0]) for name in self.stepsize_fields)

    def pull_warning(self, player: str) -> str | None:
        """Describe a pull on "x" or "y" that diverges by itself."""
        return None


@dataclass(kw_only=True)
class Alternating(Rule):
    """A rule in which each player moves once a step, in a chosen order."""

    order: Order = "x_first"

    takes_turns = property(lambda self: self.order in ("x_first", "y_first"))

    def step(self, game: Game) -> None:
        for turn in turns(self.order, game):
            if turn == "xy":
                super().step(game)
            elif turn == "x":
                game.x.move(type(self).update_x, game.grad_x())
            else:
                game.y.move(type(self).update_y, game.grad_y())


def turns(order: str, game: Game) -> list[str]:
    """List who moves, in order: "x", "y", or "xy" for both from one point."""
    of_y = ["y"] * game.y_steps
    return {"x_first": ["x", *of_y], "y_first": [*of_y, "x"]}.get(order, ["xy"])


def check_rule(rule: Rule, options: StepOptions) -> None:
    """Raise unless a rule has the methods that its step calls, and can follow the options."""
    cls, name = type(rule), type(rule).__name__
    for player in "xy" if cls.step in (Rule.step, Alternating.step) else "":
        if getattr(cls, update := f"update_{player}") is getattr(Rule, update):
            raise RuleError(
                f"{name} has no method {update}. Define {update}(self, {player}, state, grad)."
            )
    if options.is_scheduled and not rule.has_stepsizes():
        raise RuleError(f"A schedule needs to know the stepsizes. {stepsize_remedy(rule)}")
    if options.y_steps > 1 and not rule.takes_turns:
        raise SettingError("y_steps", options.y_steps, f"the players of {name} do not take turns")


def stepsize_remedy(rule: Rule) -> str:
    """Say how a rule names its stepsizes."""
    return f'Name them in {type(rule).__name__}, as in stepsize_fields = ("eta", "eta").'


def noting(update: F) -> F:
    """Mark an update that only notes where a tensor is, so that it reaches frozen tensors too."""
    vars(update)["is_note"] = True
    return update


@noting
def remember(_: Rule, w: Tensor, state: State, key: str, when: Tensor) -> tuple[Tensor, State]:
    """Copy a tensor into its state under ``key``, if ``when`` holds."""
    return w, {key: torch.where(when, w, state[key])}
