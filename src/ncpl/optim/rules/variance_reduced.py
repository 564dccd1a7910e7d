"""Rules that follow an estimate v of the gradient, corrected on one sample at two points."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.game import Game, Gradients, Sample, State
from ncpl.optim.limits import Count, Repeats, Weight
from ncpl.optim.rules.gda import GradientSteps


@dataclass(kw_only=True)
class Recursive(GradientSteps):
    """Simultaneous steps along v, which ``restart`` sets and ``correct`` carries forward."""

    frozen_points = ("previous",)

    def init_x(self, x: Tensor) -> State:
        return {"v": torch.zeros_like(x), "previous": x, "started": x.new_zeros(())}

    def init_y(self, y: Tensor) -> State:
        return self.init_x(y)

    def memory(self) -> float:
        """Return the share of v's error that a correction carries over."""
        return 1.0

    def sit_out(self, w: Tensor, state: State) -> tuple[Tensor, State]:
        """A tensor that misses a correction must start its v again."""
        return w, {"previous": w, "started": w.new_zeros(())}

    def restart(self, game: Game, sample: Sample) -> None:
        """Step along v = g(w; ξ)."""
        self._follow(game, *game.grads(sample=sample))

    def correct(self, game: Game, sample: Sample) -> None:
        """Step along v ← g(w; ξ) + memory · (v − g(previous w; ξ))."""
        now = game.grads(sample=sample)
        before = game.grads(sample=sample, at="previous", when=self.iteration > 0)
        estimates = (
            player.each(type(self)._estimate, own, earlier)
            for player, own, earlier in zip((game.x, game.y), now, before, strict=True)
        )
        self._follow(game, *estimates)

    def _estimate(self, w: Tensor, state: State, now: Tensor, before: Tensor) -> Tensor:
        return now + (self.memory() * state["started"]) * (state["v"] - before)

    def _follow(self, game: Game, v_x: Gradients, v_y: Gradients) -> None:
        for player, estimate in ((game.x, v_x), (game.y, v_y)):
            player.move(lambda _, w, state: (w, {"previous": w}))
            player.move(_keep, estimate)
        self.move_both(game, v_x, v_y)


@dataclass(kw_only=True)
class StormGDARule(Recursive, elementwise=True):
    """GDA along STORM's estimate, which forgets the share ``a`` of its error at each step."""

    a: Weight = 0.1

    def memory(self) -> float:
        return 1 - self.a

    def step(self, game: Game) -> None:
        self.correct(game, game.sample())


@dataclass(kw_only=True)
class SpiderGDARule(Recursive, elementwise=True):
    """GDA along SPIDER's estimate, which restarts from the full gradient every ``period`` steps.

    Where samples are endless, the mean over ``large_batch`` of them stands for the full gradient.
    The default period is the number of samples that a restart takes.
    """

    period: Count | None = None
    large_batch: Repeats = 16

    def step(self, game: Game) -> None:
        batches = game.batches
        if self.iteration % (self.period or batches or self.large_batch) == 0:
            self.restart(game, game.sample("all" if batches else self.large_batch))
        else:
            self.correct(game, game.sample())


def _keep(_: Recursive, w: Tensor, state: State, v: Tensor) -> tuple[Tensor, State]:
    return w, {"v": v, "started": torch.ones_like(state["started"])}
