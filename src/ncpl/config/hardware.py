"""The schema of ``hardware``: where, and how, runs are computed."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from omegaconf import MISSING

from ncpl.optim.limits import NonNegative, number, one_of, up_to

Whole = Annotated[int, number(lambda v: 0 <= v < 2**32, "a whole number from 0 to 2³² − 1")]
Amount = Annotated[int, up_to(1_000_000)]


@dataclass
class Slurm:
    cluster: Annotated[str, one_of("slurm", "local")] = "slurm"
    partition: str | None = None
    minutes: Amount = MISSING
    memory_gb: Amount | None = MISSING
    gpus: Whole = 0
    max_requeues: Whole = 20
    extra: dict[str, Any] = field(default_factory=dict)


@dataclass
class Hardware:
    device: str = MISSING
    precision: Annotated[str, one_of("float64", "float32")] = MISSING
    workers: Annotated[int, up_to(10_000, least=0)] | None = None
    threads: Annotated[int, up_to(4096)] = 1
    compile: Annotated[str, one_of("auto", "true", "false")] = "auto"
    backend: Annotated[str, one_of("auto", "lanes", "inductor")] = "auto"
    max_batch: Amount = 256
    checkpoint_seconds: NonNegative = 20
    slurm: Slurm | None = None
