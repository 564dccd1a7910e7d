"""Finds the arena's entries among a store's searches, and refuses those that broke its rules."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ncpl.arena.entry import Entry, Key, entry_of, single_entries
from ncpl.arena.rules import Course, Rules
from ncpl.errors import InputError
from ncpl.store.identity import digest, flatten, settings_of, without
from ncpl.store.searches import Record, own_seeds

#: The arena adds these. With ``ema_decay`` at 0, the average is the last iterate.
AVERAGED = ("++optimizer.output=ema", "++optimizer.ema_debias=true")
_OLDER = "The store has a newer version of it. To go back to this one, add recompute=true."
#: The settings that a course leaves open, or that are checked in another way.
_OPEN = ("problem", "optimizer", "protocol", "seed", "steps", "budget", "stationarity", "hardware")


@dataclass
class Findings:
    """What a store holds of the arena."""

    entries: list[Entry] = field(default_factory=list)
    #: The searches behind the entries.
    searches: list[Record] = field(default_factory=list)
    #: The problem, the method and the reason, for each attempt that is no entry.
    refused: list[tuple[str, str, str]] = field(default_factory=list)


def judge(searches: Iterable[Record], rules: Rules) -> Findings:
    """Return an entry or a reason for each attempt. ``searches`` are in the order of their age."""
    counted, refused = _sorted_out(searches, rules)
    entries = [entry_of(rules.courses[key[:2]], key[2], own) for key, own in counted.items()]
    for track, method in itertools.product(rules.tracks, dict.fromkeys(key[2] for key in counted)):
        large = {p: counted.get((p, "large", method), []) for p in rules.problems(track)}
        entries += single_entries(method, large) if all(large.values()) else []
    return Findings(entries, [search for own in counted.values() for search in own], refused)


def objections(stored: Sequence[Record], asked: Sequence[Record], rules: Rules) -> list[str]:
    """Say why the arena will not count some searches, before they run.

    ``stored`` are the store's searches that are finished and will not be computed again. Raises if
    a method's config differs between problems.
    """
    firsts: dict[tuple[str, ...], Record] = {}
    for search in asked:
        first = firsts.setdefault((method_of(search), *_changes(search)), search)
        if keys := _differences(search, first):
            raise InputError(
                f"optimizer={method_of(search)} cannot enter the arena: {keys[0]} differs between "
                f"{first.problem} and {search.problem}. A method has one config for all problems."
            )
    known = {search.id for search in stored}
    counted, refused = _sorted_out([*stored, *(s for s in asked if s.id not in known)], rules)
    ids = {search.id for own in counted.values() for search in own}
    reasons = {(problem, method): reason for problem, method, reason in refused}
    lines: dict[str, str] = {}
    for search in asked:
        if search.id not in ids and (course := _attempted(search, rules)):
            method = method_of(search)
            reason = _breach(search, course, rules) or reasons.get((search.problem, method), _OLDER)
            line = f"Warning: the arena will not count {method} on {search.problem}. {reason}"
            lines.setdefault(method, line)
    return list(lines.values())


def option_of(overrides: Sequence[str], otherwise: str) -> str:
    """Return the name of a method's YAML file. Its ``name`` may be that of a file it builds on."""
    chosen = [o.removeprefix("optimizer=") for o in overrides if re.match("optimizer=[^{]", o)]
    return chosen[-1].strip("'\"") if chosen else otherwise


def method_of(search: Record) -> str:
    return option_of(search.overrides, search.optimizer)


def code_of(search: Record) -> str:
    """Return the hash that a published entry gives for its code and its fixed settings."""
    return digest(without(_version(search), "optimizer.space"))[:10]


def _version(search: Record) -> dict[str, Any]:
    """Return what makes a method what it is."""
    space = {f"optimizer.space.{text.partition('=')[0]}": text for text in search.space}
    code = {"its code": without(search.code, "engine", "problem")}
    return space | flatten(search.config["optimizer"], "optimizer.") | code


def _differences(one: Record, other: Record) -> list[str]:
    ours, theirs = _version(one), _version(other)
    keys = (key for key in ours | theirs if ours.get(key) != theirs.get(key))
    return [re.sub(r"(?<=space\.)\+*optimizer\.", "", key) for key in keys]


def _sorted_out(
    searches: Iterable[Record], rules: Rules
) -> tuple[dict[Key, list[Record]], list[tuple[str, str, str]]]:
    """If a method's code or its YAML file has changed, the newest counts, on every problem."""
    attempts: dict[Key, list[Record]] = defaultdict(list)
    newest, counted, refused = {}, {}, []
    for search in searches:
        if course := _attempted(search, rules):
            attempts[course.problem, course.budget, method_of(search)].append(search)
            if not _breach(search, course, rules):
                newest[method_of(search)] = search
    for key, own in attempts.items():
        kept = _counted(own, rules.courses[key[:2]], rules, newest.get(key[2]))
        if isinstance(kept, str):
            refused.append((key[0], key[2], kept))
        else:
            counted[key] = kept
    return counted, refused


def _attempted(search: Record, rules: Rules) -> Course | None:
    """Return the course that a search was meant for, even if it broke a rule."""
    meant = search.problem, search.kind, search.arena
    courses = [c for c in rules.courses.values() if (c.problem, c.search, rules.version) == meant]
    return min(courses, key=lambda own: abs(math.log(own.trials / search.trials)), default=None)


def _counted(
    searches: list[Record], course: Course, rules: Rules, newest: Record | None
) -> list[Record] | str:
    """Return the searches that make an entry, or else why there is none.

    They are whole sets from ``refine.seed=0`` upwards, so that nobody can pick a lucky one.
    """
    fair = [search for search in searches if not _breach(search, course, rules)]
    if not fair or not newest:
        return _breach(searches[-1], course, rules)
    if keys := _differences(fair[-1], newest):
        return (
            f"Since then, {keys[0]} has changed. A method has one code, config and space for all."
        )
    done = {(s.seed, s.repeat): s for s in fair if s.subject == fair[-1].subject and s.finished}
    sets = ([done.get((seed, r)) for r in range(course.repeats)] for seed in itertools.count())
    kept = [search for own in itertools.takewhile(all, sets) for search in own if search]
    return kept or (
        f"It lacks some of the {course.repeats} searches of {course.trials} trials that "
        "refine.seed=0 makes."
    )


def _changes(search: Record) -> list[str]:
    """Return the command's changes to a method."""
    changes = (own for own in search.overrides if re.match(r"[+~]*optimizer(\.|=\{)", own))
    return [own for own in changes if own not in AVERAGED]


def _breach(search: Record, course: Course, rules: Rules) -> str:
    """Name a rule that a search broke, if any."""
    seeds = list(own_seeds(course.seeds, search.seed, search.repeat))
    ladder = search.ladder and [search.ladder[key] for key in ("easiest", "hardest", "axis")]
    own = {"trials": search.trials, "seed": search.seeds, "refine.ladder": ladder}
    own |= {"refine.held_out": search.held_out["seeds"]}
    asked = {"trials": course.trials, "seed": seeds, "refine.ladder": course.ladder}
    asked |= {"refine.held_out": course.held_out} | rules.fixed(course)
    actual = flatten(search.config) | own
    for key, value in asked.items():
        if actual.get(key) != value and "${" not in str(value):  # A folder may lie anywhere.
            return f"It uses {key}={actual.get(key)}, where the arena has {value}."
    if not search.config["problem"]["_target_"].startswith("ncpl."):
        return "A problem of your own has the name of the arena's. Rename its YAML file."
    # A method's fixed choices belong in its file, where they are the same on every problem.
    if changes := _changes(search):
        return f"It uses {changes[0]}, which the arena does not set. Put that in a YAML file."
    others = without(search.departures, "optimizer") | without(settings_of(search.config), *_OPEN)
    for key, value in without(others, *asked).items():
        return f"It uses {key}={value}, which the arena does not set."
    given = {f"optimizer.{k}={text}" for k, text in rules.spaces.get(method_of(search), {}).items()}
    if given and given != {text for text in search.space if not text.startswith("++")}:
        return "It uses another space than the arena gives this built-in method."
    return ""
