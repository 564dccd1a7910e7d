"""The arena's definition, as its YAML files give it."""

import dataclasses
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ncpl.display import CONF
from ncpl.store.identity import digest, without

#: The tag that both experiments give their runs.
TAG = "arena"
#: Scores below this, the logarithm of 1e-20, differ by rounding alone, and tie.
FLOOR = -20.0
#: A method that needs this many times the calls of the fastest gets no credit in the profile.
SLOWEST = 16


@dataclass(frozen=True)
class Course:
    """One problem, and what every method gets on it."""

    problem: str
    #: The overrides that all its runs share, such as ``gradient_calls``.
    settings: dict[str, Any]
    trials: int
    seeds: list[int]
    held_out: list[int]
    target: float
    #: The built-in methods that run it.
    methods: list[str]
    #: False if it serves the question of smoothing alone.
    ranked: bool

    @property
    def calls(self) -> int:
        return int(self.settings["gradient_calls"])

    @property
    def prefixes(self) -> list[int]:
        """The smaller tuning budgets, each half of the next, and the whole one."""
        return [2**power for power in range((self.trials - 1).bit_length())] + [self.trials]


@dataclass(frozen=True)
class Rules:
    """The courses by problem, and the plain method behind each smoothed one."""

    courses: dict[str, Course]
    pairs: dict[str, str]
    conf: Path

    @classmethod
    def read(cls, conf: Path = CONF) -> "Rules":
        arena, smoothing = (_yaml(conf, "experiment", name) for name in ("arena", "smoothing"))
        courses = _courses(conf, arena, ranked=True) + _courses(conf, smoothing, ranked=False)
        return cls({course.problem: course for course in courses}, smoothing["pairs"], conf)

    @property
    def ranked(self) -> list[Course]:
        return [course for course in self.courses.values() if course.ranked]

    @property
    def methods(self) -> set[str]:
        return {method for course in self.courses.values() for method in course.methods}

    def definition(self, problem: str, method: str) -> str:
        """Digest all that the YAML files say of a built-in method's result on a problem."""
        protocol = _yaml(self.conf, "protocol", "code")
        return digest(
            [
                without(dataclasses.asdict(self.courses[problem]), "methods", "ranked"),
                _inherited(self.conf, "problem", problem),
                _inherited(self.conf, "optimizer", method),
                [protocol["shared_batch"], protocol["presets"].get(problem)],
                _yaml(self.conf, "", "config")["diverge_above"],
            ]
        )


def _courses(conf: Path, experiment: dict[str, Any], ranked: bool) -> list[Course]:
    return [
        Course(
            problem=grid["problem"],
            settings=without(grid, "optimizer", "trials", "seed", "confirm", "wandb"),
            trials=grid["trials"],
            seeds=grid["seed"],
            held_out=_yaml(conf, "seeds", grid["confirm"])["seeds"],
            target=experiment["targets"][grid["problem"]],
            methods=grid["optimizer"],
            ranked=ranked,
        )
        for grid in (experiment["common"] | own for own in experiment["grids"].values())
    ]


def _inherited(conf: Path, group: str, name: str) -> list[dict[str, Any]]:
    """Return a file's values after those of the files that it builds on."""
    own = _yaml(conf, group, name)
    parents = [p for p in own["defaults"] if (conf / group / f"{p}.yaml").is_file()]
    inherited = [values for parent in parents for values in _inherited(conf, group, parent)]
    order = {"order of space": list(own.get("space", {}))}  # It decides the Sobol points.
    return [*inherited, without(own, "display", "grid", "steps") | order]


@functools.cache
def _yaml(conf: Path, group: str, name: str) -> Any:
    return OmegaConf.to_container(OmegaConf.load(conf / group / f"{name}.yaml"))
