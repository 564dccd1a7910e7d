"""The arithmetic of ``ncpl.optim.arithmetic``, under the name that rules import."""

from ncpl.optim.arithmetic import add_scaled, mix, power, pulled_step, squared_norm

__all__ = ["add_scaled", "mix", "power", "pulled_step", "squared_norm"]
