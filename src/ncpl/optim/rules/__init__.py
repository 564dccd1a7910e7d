"""The update rules, one family a file. The engine and the torch optimizers both run these."""

from ncpl.optim.rules.adam import AdamRule
from ncpl.optim.rules.alex import AlexGDARule
from ncpl.optim.rules.anchored import AGRAALRule, FEGRule
from ncpl.optim.rules.base import Alternating, Rule
from ncpl.optim.rules.catalyst import CatalystAGDARule, CatalystEGRule
from ncpl.optim.rules.extragradient import (
    EGPlusRule,
    ExtraAdamRule,
    ExtragradientRule,
    OptimisticAdamRule,
    OptimisticRule,
)
from ncpl.optim.rules.gda import AGDARule, GDARule, MultiGDARule
from ncpl.optim.rules.lookahead import LookaheadAdamRule, LookaheadAGDARule
from ncpl.optim.rules.neada import NeAdaRule
from ncpl.optim.rules.players import PlayersRule
from ncpl.optim.rules.sapd import SAPDPlusRule
from ncpl.optim.rules.smoothed import DoublySmoothedRule, SmoothedAdamRule, SmoothedAGDARule
from ncpl.optim.rules.symplectic import SGARule
from ncpl.optim.rules.tiada import TiAdaRule
from ncpl.optim.rules.variance_reduced import SpiderGDARule, StormGDARule

__all__ = [
    "AGDARule",
    "AGRAALRule",
    "AdamRule",
    "AlexGDARule",
    "Alternating",
    "CatalystAGDARule",
    "CatalystEGRule",
    "DoublySmoothedRule",
    "EGPlusRule",
    "ExtraAdamRule",
    "ExtragradientRule",
    "FEGRule",
    "GDARule",
    "LookaheadAGDARule",
    "LookaheadAdamRule",
    "MultiGDARule",
    "NeAdaRule",
    "OptimisticAdamRule",
    "OptimisticRule",
    "PlayersRule",
    "Rule",
    "SAPDPlusRule",
    "SGARule",
    "SmoothedAGDARule",
    "SmoothedAdamRule",
    "SpiderGDARule",
    "StormGDARule",
    "TiAdaRule",
]
