"""Lookahead-minmax, which draws both players back along their path every few steps."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.game import Game, State
from ncpl.optim.limits import Count, Weight
from ncpl.optim.rules.adam import AdamRule
from ncpl.optim.rules.base import Rule
from ncpl.optim.rules.gda import AGDARule


@dataclass(kw_only=True)
class Lookahead(Rule):
    """After every k steps of the rule that follows it among the bases, w ← slow + α(w − slow)."""

    k: Count = 5
    alpha: Weight = 0.5

    def init_x(self, x: Tensor) -> State:
        return {**super().init_x(x), "slow": x}

    def init_y(self, y: Tensor) -> State:
        return {**super().init_y(y), "slow": y}

    def draw_back(self, w: Tensor, state: State, due: Tensor) -> tuple[Tensor, State]:
        between = w + (1 - self.alpha) * (state["slow"] - w)
        return torch.where(due, between, w), {"slow": torch.where(due, between, state["slow"])}

    def step(self, game: Game) -> None:
        super().step(game)
        due = (self.iteration + 1) % self.k == 0
        game.x.move(type(self).draw_back, due)
        game.y.move(type(self).draw_back, due)


@dataclass(kw_only=True)
class LookaheadAGDARule(Lookahead, AGDARule, elementwise=True):
    """Lookahead-minmax around AGDA."""


@dataclass(kw_only=True)
class LookaheadAdamRule(Lookahead, AdamRule, elementwise=True):
    """Lookahead-minmax around Adam, whose moments carry on."""
