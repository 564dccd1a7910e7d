"""Optimizers that earlier releases pickled look for this class here."""

from ncpl.optim.driver.groups import Settings as Settings
