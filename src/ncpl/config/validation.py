"""Checks a config's general settings: their ranges, and that the hardware is there."""

import importlib.util
from collections.abc import Mapping
from typing import Any

from ncpl.config import devices, schema
from ncpl.config.hardware import Hardware, Slurm
from ncpl.config.wandb import Wandb
from ncpl.engine.backends.inductor import missing_compiler
from ncpl.errors import InputError
from ncpl.optim.limits import SettingError, check_limits


def check_settings(config: Mapping[str, Any]) -> None:
    """Raise ``InputError`` for the first general setting that is out of range or unavailable."""
    hardware = config["hardware"] | {"compile": config["hardware"]["compile"].lower()}
    sections = [
        ("", schema.Config, config),
        ("hardware.", Hardware, hardware),
        ("hardware.slurm.", Slurm, hardware["slurm"]),
        ("refine.", schema.Refine, config["refine"]),
        ("wandb.", Wandb, config["wandb"]),
    ]
    for prefix, cls, values in sections:
        try:
            if values is not None:
                check_limits(cls(**{k: values[k] for k in vars(cls)["__dataclass_fields__"]}))
        except SettingError as error:
            raise InputError(f"{prefix}{error}") from error
    _check_device(hardware)
    _check_compiling(hardware)
    if config["timed"] and (hardware["compile"] == "true" or hardware["backend"] != "auto"):
        raise InputError(
            "timed=true steps each run as a plain loop, so that all methods are timed alike. "
            "Leave hardware.compile and hardware.backend at auto."
        )
    if hardware["slurm"] is not None:
        _check_slurm(hardware)


def _check_compiling(hardware: Mapping[str, Any]) -> None:
    backend, on_cpu = hardware["backend"], hardware["device"] == "cpu"
    asked = "hardware.compile=true" if backend == "auto" else f"hardware.backend={backend}"
    if backend == "auto" and hardware["compile"] != "true":
        return
    if hardware["compile"] == "false":
        raise InputError(f"{asked} compiles, but hardware.compile is false. Set either to auto.")
    if backend == "lanes" and not on_cpu:
        raise InputError(f"{asked} runs only on the CPU. Use hardware.backend=auto.")
    if on_cpu and hardware["slurm"] is None and (cause := missing_compiler()):
        raise InputError(f"{asked} needs a C++ compiler, but {cause}.")


def _check_device(hardware: Mapping[str, Any]) -> None:
    device = hardware["device"]
    kind, _, index = device.partition(":")
    if kind not in ("cpu", "cuda", "mps") or not (index or "0").isdigit():
        raise InputError(f"hardware.device={device} is not allowed: use cpu, cuda, cuda:N or mps.")
    if kind == "mps" and hardware["precision"] == "float64":
        raise InputError("hardware.precision=float64 is not available on mps: use float32.")
    if hardware["slurm"] is None:  # A login node need not have the GPU.
        devices.require_present(device)


def _check_slurm(hardware: Mapping[str, Any]) -> None:
    slurm = hardware["slurm"]
    if importlib.util.find_spec("submitit") is None:
        raise InputError("hardware=slurm needs submitit: pip install submitit.")
    extra = {key.replace("-", "_"): str(value) for key, value in slurm["extra"].items()}
    for key, value in extra.items():
        if key == "array" or not (key + value).isprintable():
            raise InputError(
                f"hardware.slurm.extra.{key} is not allowed: ncpl makes the array itself, "
                "and an option must be one line."
            )
        if key in ("mem_per_cpu", "mem_per_gpu") and slurm["memory_gb"] is not None:
            raise InputError(
                f"sbatch refuses hardware.slurm.extra.{key} together with --mem. "
                "Add hardware.slurm.memory_gb=null."
            )
    by_extra = "gpu" in extra.get("gres", "") or any(key.startswith("gpus") for key in extra)
    if (slurm["gpus"] or by_extra) and hardware["device"] == "cpu":
        raise InputError(
            "hardware.slurm asks for a GPU, but the runs would train on the CPU. "
            "Add hardware.device=cuda, or ask for none."
        )
    if hardware["checkpoint_seconds"] >= 60 * slurm["minutes"] - 30 and slurm["max_requeues"]:
        raise InputError(
            "A task would run out of time before its first checkpoint, and start afresh each time. "
            "Lower hardware.checkpoint_seconds, or set hardware.slurm.max_requeues=0."
        )
