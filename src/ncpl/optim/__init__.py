"""Minimax optimizers for PyTorch. This package imports nothing but torch."""

from ncpl.optim import rules, stationarity, steps, theory
from ncpl.optim.adaptive import AdamGDA, NeAda, RMSpropGDA, SmoothedAdam, SmoothedRMSprop, TiAda
from ncpl.optim.anchored import AGRAAL, FEG
from ncpl.optim.catalyst import CatalystAGDA, CatalystEG
from ncpl.optim.extragradient import (
    AlexGDA,
    EGPlus,
    ExtraAdam,
    Extragradient,
    OptimisticAdam,
    OptimisticGDA,
)
from ncpl.optim.gda import AGDA, ALSET, GDA, DoublySmoothedGDA, MultiGDA, SmoothedAGDA, StocGDA
from ncpl.optim.lookahead import LookaheadAdam, LookaheadAGDA
from ncpl.optim.optimizer import MinimaxOptimizer
from ncpl.optim.players import Players
from ncpl.optim.sapd import SAPDPlus
from ncpl.optim.smoothed import Smoothed
from ncpl.optim.symplectic import SGA
from ncpl.optim.variance_reduced import SpiderGDA, StormGDA

__all__ = [
    "AGDA",
    "AGRAAL",
    "ALSET",
    "FEG",
    "GDA",
    "SGA",
    "AdamGDA",
    "AlexGDA",
    "CatalystAGDA",
    "CatalystEG",
    "DoublySmoothedGDA",
    "EGPlus",
    "ExtraAdam",
    "Extragradient",
    "LookaheadAGDA",
    "LookaheadAdam",
    "MinimaxOptimizer",
    "MultiGDA",
    "NeAda",
    "OptimisticAdam",
    "OptimisticGDA",
    "Players",
    "RMSpropGDA",
    "SAPDPlus",
    "Smoothed",
    "SmoothedAGDA",
    "SmoothedAdam",
    "SmoothedRMSprop",
    "SpiderGDA",
    "StocGDA",
    "StormGDA",
    "TiAda",
    "rules",
    "stationarity",
    "steps",
    "theory",
]
