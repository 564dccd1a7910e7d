"""Minimax optimizers for PyTorch. This package imports nothing but torch."""

from ncpl.optim import rules, stationarity, theory
from ncpl.optim.adaptive import AdamGDA, RMSpropGDA, SmoothedAdam, SmoothedRMSprop, TiAda
from ncpl.optim.catalyst import CatalystAGDA, CatalystEG
from ncpl.optim.extragradient import EGPlus, ExtraAdam, Extragradient, OptimisticAdam, OptimisticGDA
from ncpl.optim.gda import AGDA, ALSET, GDA, DoublySmoothedGDA, MultiGDA, SmoothedAGDA, StocGDA
from ncpl.optim.lookahead import LookaheadAdam, LookaheadAGDA
from ncpl.optim.optimizer import MinimaxOptimizer
from ncpl.optim.smoothed import Smoothed
from ncpl.optim.symplectic import SGA

__all__ = [
    "AGDA",
    "ALSET",
    "GDA",
    "SGA",
    "AdamGDA",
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
    "OptimisticAdam",
    "OptimisticGDA",
    "RMSpropGDA",
    "Smoothed",
    "SmoothedAGDA",
    "SmoothedAdam",
    "SmoothedRMSprop",
    "StocGDA",
    "TiAda",
    "rules",
    "stationarity",
    "theory",
]
