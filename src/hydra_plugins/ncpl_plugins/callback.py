"""Readies a sweep for whichever sweeper and launcher it has."""

import logging
import sys
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig


class SweepStart(Callback):
    """Named in conf/config.yaml."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        # Hydra's own folder lies in the store, whose path may hold ${hydra:...}.
        HydraConfig.instance().set_config(config)
        # Hydra's logging is off, but that is where a sweeper such as Optuna's says what it found.
        plugin = config.hydra.sweeper._target_.split(".")[:2]
        if plugin[0] == "hydra_plugins" and config.hydra.hydra_logging.root is None:
            log = logging.getLogger(".".join(plugin))
            log.setLevel(logging.INFO)
            log.handlers = [logging.StreamHandler(sys.stdout)]
