"""The ``torch.optim.Optimizer`` that runs any update rule."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypedDict

import torch
from torch import Tensor

from ncpl.memory.values import same
from ncpl.optim.driver import cautions
from ncpl.optim.driver.backward import Backward, Closure
from ncpl.optim.driver.between import restart_point
from ncpl.optim.driver.closure import ClosureGame, Gap
from ncpl.optim.driver.groups import Params, Settings, groups_of
from ncpl.optim.driver.parameters import (
    Member,
    ParameterPlayer,
    Projection,
    detach_from,
    like,
    working,
    working_dtype,
)
from ncpl.optim.driver.replicas import Replicas, refuse_shards
from ncpl.optim.driver.samples import Landmark, Source
from ncpl.optim.driver.state import Stateful
from ncpl.optim.game import State
from ncpl.optim.limits import SettingError, check_limits
from ncpl.optim.options import StepOptions
from ncpl.optim.play import play
from ncpl.optim.rules import Rule
from ncpl.optim.rules.base import check_rule

__all__ = ["MinimaxOptimizer", "Options", "Params"]

_PLAYERS = {"min": "x", "max": "y"}
_COUNTS = ("steps_taken", "gradient_calls", "objective_evaluations")


class Options(TypedDict, total=False):
    """Keywords that every optimizer takes; ``MinimaxOptimizer`` describes them."""

    project_x: Projection | None
    project_y: Projection | None
    output: str | None
    seed: int | None
    schedule: str
    total_steps: int | None
    clip: float | None
    weight_decay: float
    ema_decay: float
    ema_debias: bool
    process_group: Any
    y_steps: int
    warmup: int
    decay: float
    milestones: Sequence[float] | None
    drop: float


class MinimaxOptimizer(Stateful):
    """Runs an update rule on the parameters of a minimiser and a maximiser.

    ``step(closure)`` takes one whole step. The closure returns f(x, y), or the two players' own
    losses, and does not call ``backward``. The optimizer neither reads nor writes ``.grad``. It
    moves no frozen parameter, and takes no gradient step for one that the objective did not use.

    Each parameter group has a ``player`` ("min" or "max") and its stepsize under ``lr``, so
    learning-rate schedulers work. A group may set its own hyperparameters.

    Args:
        min_params: the tensors, or parameter groups, of x.
        max_params: the same for y.
        rule: the method and its hyperparameters.
        project_x: maps one tensor of x to its projection; applied after each of its updates.
        project_y: the same for y.
        output: what ``load_output`` gives: "last", "uniform" (an iterate drawn uniformly),
            "average" or "ema".
        seed: seeds that draw. By default it comes from torch's seed.
        gap: for Catalyst-AGDA, the exact primal-dual gap of its subproblem.
        schedule: scales both stepsizes: "constant", "inverse_sqrt", "linear", "cosine" or "step".
        total_steps: the length of the run, for a schedule that ends with it.
        milestones: the steps, or the shares of ``total_steps``, at which "step" scales by ``drop``.
        warmup: also scales step t, from 0, by min(1, (t + 1) / warmup).
        decay: and by 1 / (1 + decay · t).
        y_steps: how many steps y takes in its turn, if the players take turns.
        clip: the largest norm of a player's gradient.
        weight_decay: adds ½λ‖w‖² to each player's loss.
        ema_decay: for ``output="ema"``.
        ema_debias: leaves the starting point out of that average.
        process_group: averages all gradients over these processes. Without it, that happens for
            the parameters of each ``DistributedDataParallel`` module that the closure calls.

    Example:
        >>> from ncpl.optim.rules import AGDARule
        >>> x, y = torch.ones(1, requires_grad=True), torch.ones(1, requires_grad=True)
        >>> opt = MinimaxOptimizer([x], [y], AGDARule(tau1=0.5, tau2=0.5))
        >>> opt.step(lambda: x @ y).item(), x.item(), y.item(), opt.gradient_calls
        (1.0, 0.5, 1.25, 2)
    """

    _landmark: Landmark | None = None
    #: Whether the closure updates running statistics; None until a step has looked.
    _has_statistics: bool | None = None

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        rule: Rule,
        *,
        project_x: Projection | None = None,
        project_y: Projection | None = None,
        output: str | None = None,
        seed: int | None = None,
        gap: Gap | None = None,
        schedule: str = "constant",
        total_steps: int | None = None,
        clip: float | None = None,
        weight_decay: float = 0.0,
        ema_decay: float = 0.999,
        ema_debias: bool = False,
        process_group: Any = None,
        y_steps: int = 1,
        warmup: int = 0,
        decay: float = 0.0,
        milestones: Sequence[float] | None = None,
        drop: float = 0.1,
    ) -> None:
        rule = rule.with_values(output=output or rule.output)
        check_limits(rule)
        options = StepOptions(
            schedule=schedule,
            clip=clip,
            weight_decay=weight_decay,
            ema_decay=ema_decay,
            ema_debias=ema_debias,
            y_steps=y_steps,
            warmup=warmup,
            decay=decay,
            milestones=None if milestones is None else list(milestones),
            drop=drop,
        )
        self._settings = Settings(rule, options)
        check_rule(rule, options)
        _check_length(options, total_steps)
        if gap is not None and options.decays:
            raise SettingError("weight_decay", weight_decay, "gap leaves it out, so drop one")
        self._project = {"min": project_x, "max": project_y}
        self._gap, self._total_steps = gap, total_steps
        self._seed = torch.initial_seed() if seed is None else seed
        self._replicas = Replicas(process_group)
        self._warned: set[str] = set()
        self._keys: list[int] = []
        self._kinds = {}
        groups = groups_of(min_params, "min") + groups_of(max_params, "max")
        super().__init__(groups, self._settings.defaults())

    @property
    def gradient_calls(self) -> int:
        """How many partial gradients (∇ₓ or ∇ᵧ) were taken so far."""
        return int(self._shared.get("gradient_calls", 0))

    @property
    def objective_evaluations(self) -> int:
        """How many evaluations of the objective they came from, counted in samples."""
        return int(self._shared.get("objective_evaluations", 0))

    @property
    def counters(self) -> dict[str, int]:
        """What the method counts, such as the ``outer_steps`` of one with an inner loop."""
        return {name: int(self._shared.get(name, 0)) for name in self._settings.rule.reported}

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Add a group, which must say whose it is: ``"player": "min"`` or ``"max"``."""
        group = dict(param_group)
        player = group.get("player")
        if player not in _PLAYERS:
            raise SettingError("player", player, 'give the group "player": "min" or "max"')
        params = group["params"]
        if not isinstance(params, set):  # torch refuses sets, which have no order.
            params = group["params"] = [params] if isinstance(params, Tensor) else list(params)
        theirs = {p for g in self.param_groups if g["player"] != player for p in g["params"]}
        tensors = [p[1] if isinstance(p, tuple) else p for p in params]  # Some come with names.
        if not theirs.isdisjoint(tensors):
            raise ValueError(
                "A parameter was given to both players. Put it in min_params or in max_params."
            )
        refuse_shards(tensors)
        self._settings.admit(group)
        super().add_param_group(group)
        self._check_keys()

    @torch.no_grad()
    def step(  # type: ignore[override]
        self,
        closure: Closure | None = None,
        *,
        sample: Callable[[], Any] | None = None,
        data: Any = None,
        batches: int | None = None,
        scaler: torch.amp.GradScaler | None = None,
    ) -> Any:
        """Take one step, and return the closure's first value.

        Args:
            closure: returns f(x, y), or the two players' losses. It may instead yield them in
                parts, whose gradients are taken one by one and added up.
            sample: returns a new batch. The closure is then called as ``closure(batch)``, so that a
                method can take several gradients on one batch.
            data: all the data of a finite sum, in the form of one batch.
            batches: how many batches ``data`` is worth, which is the cost of a gradient on it.
            scaler: scales each backward pass. The closure gives the losses unscaled.
        """
        if closure is None and self._is_asked_for_state():
            return self._create_state()
        if not callable(closure):
            raise TypeError(
                "step needs a closure that returns f(x, y): opt.step(lambda: loss()). "
                "For a loop with backward(), use ncpl.optim.Smoothed."
            )
        self._check_keys()
        self._catch_up(final=True)
        if self._shared.get("steps_taken") == 0:  # The weights may have been loaded since.
            self.state.clear()
        source, iteration = Source(sample, data, batches), self._shared.get("steps_taken", 0)
        rules, device = self._rules(iteration), self._params[0].device
        players = self._player("min", rules), self._player("max", rules)
        shared, was_alone = self._copy_of_shared(rules[0]), self._replicas.group is None
        backward = Backward(scaler, device.type)
        with backward.autocast(False), self._looking_for_statistics():
            game = ClosureGame(
                *players, shared, closure, backward, source, device, self._gap, self._replicas
            )
            game.landmark = self._landmark
            play(rules[0], game)
        torch.clear_autocast_cache()
        self._leave(*players)
        self._landmark = game.landmark
        if self._replicas.group is not None and (was_alone or not iteration):
            shared["seed"] = self._replicas.first_seed(shared["seed"])
        self._check_step(game, rules)
        for name, count in zip(_COUNTS, (1, game.calls, game.evaluations), strict=True):
            shared[name] += int(count)
        self._keep_shared(shared)
        self._waiting = [w for w in game.waiting if w.seen is None or same(w.seen, w.param)]
        self._is_behind = bool(self._waiting)
        return game.first_value

    @torch.no_grad()
    def load_output(self) -> None:
        """Put the drawn or averaged iterate into the parameters."""
        if self.param_groups[0]["output"] == "last":
            raise RuntimeError(
                'No output was kept. Build the optimizer with output="uniform", "average" or "ema".'
            )
        for group in self.param_groups:
            options, steps = self._settings.options(group), self._shared.get("steps_taken", 0)
            if group["output"] == "ema" and not options.ema_debias:
                self._warn_once(cautions.short_average(options.ema_decay, steps), about="ema")
        if self._has_statistics:
            self._warn_once(cautions.STALE_STATISTICS)
        self._catch_up(final=True)
        for param in self._params:
            param.copy_(like(param, self.state.get(param, {}).get("output", param)))

    @contextlib.contextmanager
    def at_output(self) -> Iterator[None]:
        """Hold the output in the parameters for a while, to evaluate it and then train on."""
        self._catch_up()
        saved, waiting = [param.detach().clone() for param in self._params], self._waiting
        self.load_output()
        try:
            yield
        finally:
            self._waiting = waiting
            with torch.no_grad():
                for param, value in zip(self._params, saved, strict=True):
                    param.copy_(value)

    def _copy_of_shared(self, rule: Rule) -> dict[str, Any]:
        first = self._params[0]
        zero = first.new_zeros((), dtype=working_dtype(first).to_real())
        shared = self._shared or {**rule.start_shared(zero), "seed": self._seed}
        shared = {k: v.to(first.device) if isinstance(v, Tensor) else v for k, v in shared.items()}
        return dict.fromkeys(_COUNTS, 0) | shared

    def _leave(self, x: ParameterPlayer, y: ParameterPlayer) -> None:
        """Hand the parameters back to the loop."""
        rule = self._settings.rule
        for name, player in zip("xy", (x, y), strict=True):
            if player.frozen and (sit_out := getattr(type(rule), "sit_out", None)):
                player.frozen.move(sit_out)
            player.store()
            if name in rule.restarted_points:
                for param in player.params + (player.frozen.params if player.frozen else []):
                    self.state[param][f"{name}_left"] = working(param.detach(), rule).clone()

    def _is_asked_for_state(self) -> bool:
        """torch's checkpoint tools ask by a step with no closure, zero gradients and lr 0."""
        has_gradients = any(param.grad is not None for param in self._params)
        return has_gradients and not self.state and not any(g["lr"] for g in self.param_groups)

    def _create_state(self) -> None:
        rules = self._rules(0)
        self._leave(self._player("min", rules), self._player("max", rules))
        self._keep_shared(self._copy_of_shared(rules[0]))

    def _looking_for_statistics(self) -> contextlib.AbstractContextManager[Any]:
        """During the first step, see if a module updates running statistics."""
        if self._has_statistics is not None or self.param_groups[0]["output"] == "last":
            return contextlib.nullcontext()

        def note(module: torch.nn.Module, inputs: object) -> None:
            tracks = module.training and getattr(module, "track_running_stats", False)
            self._has_statistics = self._has_statistics or tracks

        self._has_statistics = False
        return torch.nn.modules.module.register_module_forward_pre_hook(note)

    def _rules(self, iteration: int) -> list[Rule]:
        """Return each group's rule for a step. All know the stepsizes of both players."""
        settings, groups = self._settings, self.param_groups
        _check_length(options := settings.options(groups[0]), self._total_steps)
        factor = options.factor(iteration, options.shape(iteration, self._total_steps or 0))
        stepsizes = {settings.stepsize_field(g["player"]): float(g["lr"]) for g in reversed(groups)}
        return [settings.rule_for(group, stepsizes).at(iteration, factor) for group in groups]

    def _player(self, player: str, group_rules: list[Rule]) -> ParameterPlayer:
        """Gather a player's thawed parameters, and apart from them the frozen ones with a state."""
        thawed: list[Member] = []
        frozen: list[Member] = []
        name, kept = _PLAYERS[player], self.state
        for group, rule in zip(self.param_groups, group_rules, strict=True):
            options = self._settings.options(group)
            for param in group["params"] if group["player"] == player else ():
                if not (param.requires_grad or kept.get(param)):
                    continue
                # A new dict each step, so that an earlier state_dict() stays as it was.
                state = kept[param] = dict(kept.get(param) or self._start(name, rule, param))
                point = rule.restarted_points.get(name)
                if point and restart_point(rule, name, param, state):
                    self._warn_once(cautions.CHANGED_BETWEEN_STEPS.format(player=name, point=point))
                (thawed if param.requires_grad else frozen).append((rule, options, param, state))
        return ParameterPlayer(thawed, self._project[player], frozen)

    def _start(self, player: str, rule: Rule, param: Tensor) -> State:
        w = working(param.detach(), rule)
        state = rule.start_parameter(player, w)
        if hasattr(rule, "sit_out"):  # It has missed all steps so far.
            state = state | rule.sit_out(w, state)[1]
        return detach_from(param, state)

    def _check_keys(self) -> None:
        keys = [len(group) for group in self.param_groups]
        if keys != self._keys:
            self._keys = keys
            for group in self.param_groups:
                for complaint in self._settings.complaints(group):
                    self._warn_once(complaint)

    def _check_step(self, game: ClosureGame, rules: list[Rule]) -> None:
        for group, rule in zip(self.param_groups, rules, strict=True):
            if rule.is_pure:  # Another may have changed what the pull does.
                self._warn_once(rule.pull_warning(_PLAYERS[group["player"]]), about="pull")
        for name, player in _PLAYERS.items():
            gradients = game.first.get(player)
            if gradients and all(gradient is None for gradient in gradients):
                self._warn_once(
                    f"No tensor of {name}_params gets a gradient, so that player does not move. "
                    "Look in the closure for .detach(), no_grad() or use_reentrant=True."
                )
        if self._replicas.group is not None and self._replicas.local(game.x.params + game.y.params):
            self._warn_once(
                "Some parameters lie outside the DistributedDataParallel modules that the closure "
                "calls, so each process updates its own. If they are meant to stay equal, wrap "
                "them too, or pass process_group=torch.distributed.group.WORLD."
            )
        for name, alarm in rules[0].alarms.items():
            if game.shared.get(name, 0) > self._shared.get(name, 0):
                text = f"{alarm.capitalize()}. opt.counters[{name!r}] has the count."
                warnings.warn(text, RuntimeWarning, stacklevel=2)

    def _warn_once(self, text: str | None, about: str | None = None) -> None:
        if text and (about or text) not in self._warned:
            self._warned.add(about or text)
            warnings.warn(text, RuntimeWarning, stacklevel=2)


def _check_length(options: StepOptions, total_steps: int | None) -> None:
    if options.ends_with_run and not (total_steps or 0) >= 1:
        remedy = f"a {options.schedule} schedule needs its length"
        raise SettingError("total_steps", total_steps, remedy)
