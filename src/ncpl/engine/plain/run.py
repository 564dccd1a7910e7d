"""A run as a plain loop takes it: the user's own objects, ordinary autograd, one step a call."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ncpl.engine.batch import Batch
from ncpl.engine.plain.model import Model, model_of
from ncpl.engine.plain.objective import Objective
from ncpl.engine.plain.samples import Samples
from ncpl.engine.plain.seeding import global_states, own_randomness, seed_all, stream
from ncpl.engine.plain.step import Carry, Oracle, PureGame, Step, first_carry
from ncpl.memory.internals import tree_leaves
from ncpl.memory.values import same
from ncpl.optim.game import Gradients


class PlainRun:
    """The first run of a batch, on a model that its steps change."""

    def __init__(self, batch: Batch, model: Model, samples: Samples | None = None) -> None:
        self.batch, self.model, self.rule = batch, model, batch.rules[0]
        self.samples, self.objective = samples or Samples(model), Objective(model)
        self._options = batch.options_of(0)

    def start(self) -> Carry:
        """Return the first carry. A number in the rule's state stays one, unless that fails."""
        carry = first_carry(self.rule, self.model)
        if not all(map(torch.is_tensor, tree_leaves(carry[:-1]))):
            trial = PlainRun(self.batch, model_of(self.batch))
            try:
                trial.step(trial.step(carry, 0).carry, 1)
            except (AttributeError, TypeError):  # As in state["t"].sqrt(), where t starts at 0.
                self.model.wraps_numbers = True
            except Exception:  # The run itself will meet this error, or blow up before.
                pass
        return first_carry(self.rule, self.model) if self.model.wraps_numbers else carry

    def game(self, carry: Carry, step: int, fresh: bool = True, spare: Any = None) -> PureGame:
        """Return a step, ready to be taken. Unless ``fresh``, it may reuse the last prediction.

        ``spare`` is the ``Oracle``'s, for a caller that needs the carry no more.
        """
        batch = self.batch
        if fresh:
            self.objective.forget()
        self.draw_samples(carry, step)
        self.seed(step)
        clock = batch.steps_worth(int(carry.spent.gradient_calls)) if batch.follows_budget else step
        rule = self.rule.at(step, self._options.factor(step, batch.factor(clock)))
        return PureGame(rule, self._options, carry, self._oracle(step, spare))

    def step(self, carry: Carry, step: int) -> Step:
        """Take a step. The carry is left as it is."""
        return self.game(carry, step).take_step()

    def seed(self, step: int) -> None:
        """Seed the generators as a step finds them, for dropout and the like."""
        seed_all(stream(self.model.seed, "objective", step), self.model.device)

    def draw_samples(self, carry: Carry, step: int) -> None:
        """At the start of a block, draw it. A sampler finds the players where they stand."""
        index, offset = divmod(step, self.samples.length)
        if not offset:
            for layout, pieces in ((self.model.x, carry.x), (self.model.y, carry.y)):
                self.model.bind(layout, layout.split(pieces))
            if self.samples.blocks or self.batch.shared_batch:
                self.samples.block(next(iter(self.samples.blocks), 0), index)

    def gradient(self, carry: Carry, step: int, player: str) -> Gradients:
        """Return a gradient that the step does not take, and leave the model as it was."""
        oracle = self._oracle(step)
        oracle.sample(int(player == "y" and not self.batch.shared_batch))  # Drawn for good.
        with self.model.unchanged():
            self.objective.forget()
            game = PureGame(self.rule, self._options, carry, oracle)
            getattr(game, f"grad_{player}")()
            self.objective.forget()
        return game.first[player]

    @functools.cached_property
    def batches(self) -> int | None:
        """The samples in one epoch: 1 if nothing at all is drawn, and None if they are endless."""
        model = self.model
        if finite := model.problem.finite_sum():
            return -(-finite[0] // finite[1])
        if self.samples.in_hand():
            return None
        with own_randomness(model.device), model.unchanged(whole=True) as before:
            states = global_states(model.device)
            x, y = ([*own.params] or None for own in (model.x, model.y))
            Objective(model)(_copies(x or model.start_x), _copies(y or model.start_y), None)
            draws = set(before.changed()) & before.of_kind("generator").keys()
            return 1 if not draws and same(states, global_states(model.device)) else None

    def _oracle(self, step: int, spare: Any = None) -> Oracle:
        samples = self.samples
        return Oracle(
            self.objective,
            lambda slot: samples.sample(samples.tensors(slot, step)),
            self.batch.shared_batch,
            lambda: samples.uniforms(step // samples.length)[step % samples.length],
            lambda: self.batches,
            lambda slot: self._repeating(step, slot),
            lambda flag: self._only_if(flag, step),
            {} if spare is None else spare,
        )

    @contextlib.contextmanager
    def _repeating(self, step: int, slot: int) -> Iterator[None]:
        with own_randomness(self.model.device):
            seed_all(stream(self.model.seed, "objective", step, slot), self.model.device)
            yield

    def _only_if(self, flag: Tensor, step: int) -> Any:
        if flag.is_meta or flag:
            return contextlib.nullcontext()
        return self.model.unchanged(whole=step == 0)  # Only then is it unknown what steps change.


def _copies(tensors: list[Tensor]) -> list[Tensor]:
    return [tensor.detach().clone() for tensor in tensors]
