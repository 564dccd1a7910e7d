"""Checks a config's general settings: their ranges, and that the hardware is there."""

import importlib.util
from collections.abc import Mapping
from typing import Any

import torch

from ncpl.config import platform, schema
from ncpl.engine.compiler import has_cpp_compiler
from ncpl.errors import InputError
from ncpl.optim.limits import SettingError, check_limits


def check_settings(config: Mapping[str, Any]) -> None:
    """Raise ``InputError`` for the first general setting that is out of range or unavailable."""
    hardware = config["hardware"] | {"compile": config["hardware"]["compile"].lower()}
    sections = [
        ("", schema.Config, config),
        ("hardware.", platform.Hardware, hardware),
        ("hardware.slurm.", platform.Slurm, hardware["slurm"]),
        ("wandb.", platform.Wandb, config["wandb"]),
    ]
    for prefix, cls, values in sections:
        try:
            if values is not None:
                check_limits(cls(**{k: values[k] for k in vars(cls)["__dataclass_fields__"]}))
        except SettingError as error:
            raise InputError(f"{prefix}{error}") from error
    _check_device(hardware)
    on_this_machine = hardware["slurm"] is None and hardware["device"] == "cpu"
    if hardware["compile"] == "true" and on_this_machine and not has_cpp_compiler():
        raise InputError("hardware.compile=true needs a C++ compiler. Install g++, or use auto.")
    if hardware["slurm"] is not None and importlib.util.find_spec("submitit") is None:
        raise InputError("hardware=slurm needs submitit: pip install submitit.")


def _check_device(hardware: Mapping[str, Any]) -> None:
    device = hardware["device"]
    kind, _, index = device.partition(":")
    if kind not in ("cpu", "cuda", "mps") or not (index or "0").isdigit():
        raise InputError(f"hardware.device={device} is not allowed: use cpu, cuda, cuda:N or mps.")
    if kind == "mps" and hardware["precision"] == "float64":
        raise InputError("hardware.precision=float64 is not available on mps: use float32.")
    if kind == "cpu" or hardware["slurm"] is not None:  # A login node need not have the GPU.
        return
    count = torch.cuda.device_count() if kind == "cuda" else int(torch.backends.mps.is_available())
    if int(index or 0) >= count:
        raise InputError(
            f"hardware.device={device} is not available: torch {torch.__version__} finds {count} "
            f"{kind} devices here. Use hardware=cpu, or install a torch build for that device."
        )
