"""The arena's definition, as its two YAML files give it."""

import dataclasses
import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from ncpl.display import CONF
from ncpl.store.identity import digest, without

#: The three questions. The last needs no searches of its own.
QUESTIONS = {"large": "large search", "small": "16 trials", "single": "one setting"}
#: The budget of the larger problems, which show whether the tracks predict.
CHECK = "check"
#: The keys of a grid that are no settings of its runs.
_OF_THE_SEARCH = ("optimizer", "search", "trials", "seed", "refine", "wandb")


@dataclass(frozen=True)
class Course:
    """What every method gets on one problem, at one tuning budget."""

    problem: str
    budget: str
    #: The values that all its runs share, such as ``gradient_calls``.
    settings: dict[str, Any]
    search: str
    trials: int
    repeats: int
    #: Each search derives its own tuning seeds from these.
    seeds: list[int]
    held_out: list[int]
    #: The easiest target, the hardest, and the scale of the cost. The larger problems have none.
    ladder: list[Any] | None

    @property
    def calls(self) -> int:
        return int(self.settings["gradient_calls"])


@dataclass(frozen=True)
class Rules:
    """``courses`` are by problem and budget. The other fields are explained in arena.yaml."""

    version: int
    courses: dict[tuple[str, str], Course]
    methods: list[str]
    tracks: dict[str, dict[str, Any]]
    spaces: dict[str, dict[str, str]]
    tools: dict[str, str]
    declared: dict[str, Any]
    reference: str
    smoothed: dict[str, str]
    conf: Path

    @classmethod
    def read(cls, conf: Path = CONF) -> "Rules":
        main, check = (_yaml(conf, "experiment", name) for name in ("arena", "arena_check"))
        courses = [
            _course(conf, name, file["common"] | grid)
            for file in (main, check)
            for name, grid in file["grids"].items()
        ]
        return cls(
            version=main["common"]["refine.arena"],
            courses={(course.problem, course.budget): course for course in courses},
            methods=main["common"]["optimizer"],
            conf=conf,
            **without(main, "common", "grids"),
        )

    def problems(self, track: str) -> list[str]:
        """Return the problems of a track, or those of the check."""
        larger = [problem for problem, budget in self.courses if budget == CHECK]
        return larger if track == CHECK else list(self.tracks[track]["problems"])

    def wanted(self) -> list[tuple[str, str, str]]:
        """Return the problem, the question and the method of each result that must ship."""
        ranked = [(p, q) for track in self.tracks for p in self.problems(track) for q in QUESTIONS]
        return [(*key, method) for key in ranked for method in self.methods]

    def course(self, problem: str, question: str) -> Course:
        return self.courses[problem, "large" if question == "single" else question]

    def definition(self, problem: str, question: str, method: str) -> str:
        """Digest all that the YAML files say of a built-in method's result."""
        protocol, space = _yaml(self.conf, "protocol", "code"), self.spaces[method]
        return digest(
            [
                [self.version, dataclasses.asdict(self.course(problem, question))],
                [space, self.tools, list(map(self.problems, self.tracks))],
                _inherited(self.conf, "problem", problem),
                without(_inherited(self.conf, "optimizer", method), *space),
                [protocol["shared_batch"], protocol["presets"].get(problem)],
                _yaml(self.conf, "", "config")["diverge_above"],
            ]
        )

    def fixed(self, course: Course) -> dict[str, Any]:
        """Return the settings that the rules give every run on a course."""
        return {
            "protocol.name": "code",
            "diverge_above": _yaml(self.conf, "", "config")["diverge_above"],
            "hardware.precision": "float64",
        } | course.settings


def _course(conf: Path, name: str, grid: dict[str, Any]) -> Course:
    settings, ends = without(grid, *_OF_THE_SEARCH), grid.get("refine.ladder")
    return Course(
        problem=settings.pop("problem"),
        budget=CHECK if not ends else "small" if name.endswith("_small") else "large",
        settings=settings,
        search=grid["search"],
        trials=grid["trials"],
        repeats=grid["refine.repeats"],
        seeds=grid["seed"],
        held_out=_yaml(conf, "seeds", grid["refine.held_out"])["seeds"],
        ladder=ends and [*json.loads(ends), grid["refine.axis"]],
    )


def _inherited(conf: Path, group: str, name: str) -> dict[str, Any]:
    """Return a file's values, over those of the files that it builds on."""
    own = _yaml(conf, group, name)
    values: dict[str, Any] = {}
    for parent in own["defaults"]:
        is_file = (conf / group / f"{parent}.yaml").is_file()
        values |= _inherited(conf, group, parent) if is_file else {parent: None}
    # Presets are first guesses at what the spaces tune.
    return values | without(own, "defaults", "display", "grid", "space", "steps", "presets")


@functools.cache
def _yaml(conf: Path, group: str, name: str) -> Any:
    return OmegaConf.to_container(OmegaConf.load(conf / group / f"{name}.yaml"))
