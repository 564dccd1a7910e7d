"""Names the hardware that a run's seconds belong to."""

import contextlib
import platform
import re
from pathlib import Path

import torch


def machine(device: str) -> str:
    """Return the processor, the threads that torch uses, and the GPU if there is one."""
    name = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        name = re.findall(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text("utf-8"))[0]
    gpu = torch.cuda.get_device_name(device) if device.startswith("cuda") else device
    return f"{name} ×{torch.get_num_threads()}" + ("" if device == "cpu" else f" with {gpu}")
