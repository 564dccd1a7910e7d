"""Optimizers that earlier releases pickled look for this class here."""

from ncpl.optim.driver.replicas import Replicas as Replicas
