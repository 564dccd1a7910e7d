"""The engine's name for a function."""

from ncpl.optim.driver.backward import differentiate as differentiate
