"""What a search tunes, checked before any trial runs."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncpl.config import targets
from ncpl.config.axes import Axis
from ncpl.config.job import Job
from ncpl.config.ranges import Range
from ncpl.errors import InputError
from ncpl.optim.fields import values_of
from ncpl.optim.options import StepOptions
from ncpl.optim.rules import Rule
from ncpl.search.ladder import Ladder
from ncpl.store.identity import digest, settings_of, without
from ncpl.store.searches import own_seeds

#: A value for each of some keys.
Point = dict[str, float | str]
#: Raise this when a change makes a search draw or score otherwise, so that stored ones are redone.
_VERSION = 1
_MOST_VARIANTS = 256
_PROBES = 16


@dataclass(frozen=True)
class Subject:
    """One method on one problem, with the space to tune it in and the score to tune for."""

    space: tuple[Range, ...]
    #: The keys whose listed values each need jobs of their own, such as an order or a count.
    listed: tuple[str, ...]
    #: By the overrides of those keys, a job for each seed and then for each held-out seed.
    variants: dict[tuple[str, ...], tuple[Job, ...]]
    #: For each other key, the config keys that take its value: itself, and those that copy it.
    tied: dict[str, tuple[str, ...]]
    seeds: tuple[int, ...]
    held_out: tuple[int, ...]
    ladder: Ladder | None
    #: Those that all trials share.
    overrides: tuple[str, ...]
    #: Whether each search draws tuning seeds of its own, as many as ``seeds`` has.
    own_seeds: bool = False
    #: The version of the arena's rules that its searches enter under, if they do.
    arena: int | None = None

    @property
    def job(self) -> Job:
        """One job, to stand for all."""
        return next(iter(self.variants.values()))[0]

    @functools.cached_property
    def id(self) -> str:
        jobs = [job.id for own in self.variants.values() for job in own]
        ladder = self.ladder and vars(self.ladder)
        seeds, space = [self.seeds, self.held_out, self.own_seeds], [r.text for r in self.space]
        return digest([_VERSION, jobs, space, seeds, ladder, self.arena])

    def overrides_of(self, row: Mapping[str, Any]) -> list[str]:
        """Return the overrides that give a trial's setting."""
        return [*self.overrides, *(own.override(row[own.key]) for own in self.space)]


@dataclass(frozen=True)
class Search:
    """One search of a subject. Its draws depend on ``trials``, ``seed`` and ``repeat`` alone."""

    subject: Subject
    trials: int
    seed: int
    repeat: int
    #: "refine" or "halving".
    kind: str = "refine"

    @functools.cached_property
    def id(self) -> str:
        kind = [] if self.kind == "refine" else [self.kind]
        return digest([self.subject.id, self.trials, self.seed, self.repeat, *kind])

    @functools.cached_property
    def seeds(self) -> tuple[int, ...]:
        """The seeds that it tunes on. They are the same for every method and problem."""
        given = self.subject.seeds
        return own_seeds(given, self.seed, self.repeat) if self.subject.own_seeds else given


def batched_keys(job: Job) -> set[str]:
    """Return the keys in which runs that step together may differ."""
    rule = targets.build(job.config, "optimizer")
    given = targets.options(job.config)
    options = [name for name in StepOptions.NUMBERS if given.get(name) is not None]
    return {f"optimizer.{name}" for name in (*rule.float_fields(), *options)}


def shared_fields(rule: Rule) -> str:
    """Write out the fields that a batch must share. ``__post_init__`` may set them from a float."""
    free, given = rule.float_fields(), {f.name for f in dataclasses.fields(rule) if f.init}
    values = values_of(rule).items()
    return repr({k: v for k, v in values if k not in free and k.partition(".")[0] in given})


def subject_of(
    make: Callable[[Sequence[str]], Job],
    overrides: Sequence[str],
    axes: Sequence[Axis],
    seeds: Sequence[int],
    held_out: Sequence[int],
    refine: Mapping[str, Any],
) -> Subject:
    """Check a search's settings. ``make`` gives the job of some overrides."""
    space = tuple(map(Range.of, axes))
    for own in space:
        if not own.key.startswith(("optimizer.", "problem.")):
            raise InputError(
                f"This search cannot tune {own.text}. It tunes keys of the optimizer and of "
                "the problem; list the values of any other."
            )
    if shared := set(seeds) & set(held_out):
        raise InputError(f"refine.held_out has the tuning seed {min(shared)}. Use other seeds.")

    usual, first = usual_point(make, overrides, space, seeds[0])

    def job(changes: Point, seed: int = seeds[0]) -> Job:
        return make(_overrides_at(overrides, space, usual | changes, seed))

    batched = batched_keys(first)
    listed = [own for own in space if own.values and not (own.is_numeric and own.key in batched)]
    choices = list(itertools.product(*(own.values for own in listed)))
    if len(choices) > _MOST_VARIANTS:
        raise InputError(
            f"The lists of {', '.join(own.key for own in listed)} give {len(choices)} choices, and "
            f"each needs a batch of its own. Give at most {_MOST_VARIANTS}, or use intervals."
        )
    keys = tuple(own.key for own in listed)
    variants = {
        tuple(map(Range.override, listed, choice)): tuple(
            job(dict(zip(keys, choice, strict=True)), s) for s in (*seeds, *held_out)
        )
        for choice in choices
    }
    tied = _tied([own for own in space if own not in listed], usual, first, job)
    if refine["own_seeds"] and not are_alike([first.config, job({}, seeds[0] + 1).config]):
        raise InputError("refine.own_seeds=true needs a config that does not read ${seed}.")
    scoring = tuple(seeds), tuple(held_out), _ladder(refine, first)
    return Subject(
        space, keys, variants, tied, *scoring, (*overrides,), refine["own_seeds"], refine["arena"]
    )


def usual_point(
    make: Callable[[Sequence[str]], Job],
    overrides: Sequence[str],
    space: Sequence[Range],
    seed: int,
) -> tuple[Point, Job]:
    """Return a point of a space that the method allows, near its middle if it can, and its job."""
    points = _probes(dict.fromkeys(space, 0.45))
    return _first_allowed(lambda at: make(_overrides_at(overrides, space, at, seed)), points)


def are_alike(configs: Iterable[Mapping[str, Any]]) -> bool:
    """Say whether configs differ only in the seed. One may read it, as in problem.split=${seed}."""
    return len({digest(without(settings_of(config), "seed")) for config in configs}) == 1


def _overrides_at(shared: Sequence[str], space: Sequence[Range], at: Point, seed: int) -> list[str]:
    return [*shared, *(own.override(at[own.key]) for own in space), f"seed={seed}"]


def _probes(first: dict[Range, float]) -> Iterator[Point]:
    """Yield the point at these shares of some ranges, and then others in case it is refused."""
    for shares in [
        first.values(),
        *np.random.default_rng(0).random((_PROBES, len(first))).tolist(),
    ]:
        yield {own.key: own.at(share) for own, share in zip(first, shares, strict=True)}


def _first_allowed(job: Callable[[Point], Job], points: Iterable[Point]) -> tuple[Point, Job]:
    """Return the first point that has a job. A method may refuse some, as for keys out of order."""
    errors = []
    for point in points:
        try:
            return point, job(point)
        except Exception as error:
            errors.append(error)
    raise errors[0]


def _tied(
    space: list[Range], usual: Point, first: Job, job: Callable[[Point], Job]
) -> dict[str, tuple[str, ...]]:
    """Find the keys that copy a drawn one. Trials are not composed, so none may be computed."""

    def settings(own: Job) -> dict[str, Any]:
        return settings_of(own.config) | {"an epoch's length": own.config.get("pace")}

    before = settings(first)
    ends = _probes({own: 0.99 if own.at(0.99) != usual[own.key] else 0.01 for own in space})
    far = next(ends)
    rest = ({k: far[k] if v == usual[k] else v for k, v in point.items()} for point in ends)
    others, last = _first_allowed(job, [far, *rest])

    def changes(moved: Job, *keys: str) -> dict[str, Any]:
        after = settings(moved)
        return {k: v for k, v in after.items() if k not in keys and v != before.get(k)}

    tied: dict[str, tuple[str, ...]] = {own.key: (own.key,) for own in space}
    for own in space if changes(last, *others) else ():
        for key, value in changes(job({own.key: others[own.key]}), own.key).items():
            if (before.get(key), value) != (before[own.key], others[own.key]) or "." not in key:
                raise InputError(
                    f"{key} is computed from {own.key}, so this search cannot draw that from "
                    f"{own.text.partition('=')[2]}. Give {key} a value, list the values of a "
                    "whole number as in 1,2,4, or use search=sobol."
                )
            tied[own.key] += (key,)
    return tied


def _ladder(refine: Mapping[str, Any], job: Job) -> Ladder | None:
    ends, metric = refine["ladder"], job.criterion
    if ends is None:
        return None
    given = f"refine.ladder={str(ends).replace(' ', '')}"
    if len(ends) != 2 or not 0 < abs(ends[0] - ends[1]) < float("inf"):
        raise InputError(f"{given} is not allowed: give the easiest target, and the hardest.")
    if (ends[1] > ends[0]) != job.higher_is_better:
        raise InputError(f"{given} is not allowed: give the easiest target of {metric} first.")
    if not job.config["gradient_calls"]:
        raise InputError(f"{given} needs a budget to score against. Add gradient_calls=2000, say.")
    return Ladder(metric, ends[0], ends[1], min(ends) > 0 and job.log_score, refine["axis"])
