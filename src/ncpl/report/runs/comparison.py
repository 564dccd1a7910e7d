"""The one rule by which every table and figure picks its runs. docs/plots.md states it in words.

Rivals, which are usually methods, meet at one budget. Each shows its best setting, which is chosen
on its tuning seeds. All are then shown on the same seeds, and on held-out ones if they share any.
"""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ncpl.errors import InputError
from ncpl.report import names
from ncpl.report.runs.budget import Budget, has_curve, length
from ncpl.report.runs.catalogue import Searched, for_tuning
from ncpl.store import Run, ranking
from ncpl.store.identity import digest

SEEDS = ("auto", "held-out", "tuning", "all")
#: Settings are compared on the seeds that more than this share of them were run on.
_QUORUM = 0.75


@dataclass(frozen=True)
class Entry:
    """A rival's best setting."""

    name: str
    #: One run for each seed, as it stood at the budget.
    runs: list[Run]
    #: The same runs as they are stored.
    whole: list[Run]
    budget: Budget
    #: False if it has no result at the others' budget, and so is shown at one of its own.
    is_ranked: bool
    #: Its hyperparameters, in words.
    setting: str
    settings_tried: int
    #: The seeds on which its settings competed. There are none if it has only one setting.
    tuning_seeds: set[int]

    @property
    def seeds(self) -> set[int]:
        return {run.seed for run in self.runs}

    @property
    def held_out(self) -> bool:
        """Whether its seeds were kept out of tuning."""
        apart = bool(self.tuning_seeds) or not for_tuning(self.runs)
        return apart and not self.seeds & self.tuning_seeds

    @property
    def is_cut(self) -> bool:
        """Whether its runs went on beyond the budget."""
        return self.runs != self.whole

    @property
    def early_end(self) -> Budget | None:
        """Where its runs were cut, if their histories skip the steps near the budget."""
        counter, pairs = self.budget.counter, zip(self.runs, self.whole, strict=True)
        ends = [
            cut.summary[counter] or 0 for cut, whole in pairs if self.budget.skipped(cut, whole)
        ]
        return Budget(counter, min(ends)) if ends else None

    @property
    def lost(self) -> float:
        """The share of its seeds that have no score."""
        return ranking.standing(self.runs)[0]

    @property
    def score(self) -> float:
        return ranking.standing(self.runs)[1]

    @property
    def facts(self) -> dict[str, str | float]:
        """What it rests on, as columns for a CSV file."""
        return {
            "setting": self.setting,
            "settings_tried": self.settings_tried,
            "seeds": len(self.runs),
            **{loss: sum(ranking.outcome(r) == loss for r in self.runs) for loss in ranking.LOSSES},
            "seed_list": names.spans(self.seeds),
            "tuning_seeds": names.spans(self.tuning_seeds),
            f"budget_{self.budget.counter}": self.budget.amount,
        }

    def on(self, seeds: set[int]) -> "Entry":
        """Return the entry with only these seeds, or as it is if it has none of them."""
        runs, whole = ([r for r in own if r.seed in seeds] for own in (self.runs, self.whole))
        return dataclasses.replace(self, runs=runs, whole=whole) if runs else self


@dataclass(frozen=True)
class Comparison:
    """An entry for each rival, in the order in which they were given."""

    entries: list[Entry]
    budget: Budget
    #: The seeds that the entries share. It is empty if there are none.
    seeds: set[int]
    #: What was left out or cut short, and how to mend that.
    notes: list[str]

    @property
    def tuning_seeds(self) -> set[int]:
        return {seed for entry in self.entries for seed in entry.tuning_seeds}

    @property
    def brief(self) -> str:
        """Say what was used, as in "5 held-out seeds, 2,000 gradient calls"."""
        seeds = names.counted(len(self.seeds), self._kind) if self.seeds else "unequal seeds"
        return f"{seeds}, {self.budget}"

    @property
    def description(self) -> str:
        """Say what was used, in sentences fit for a caption."""
        seeds = f"{names.counted(len(self.seeds), self._kind)} ({names.spans(self.seeds)})"
        where = "within" if self.entries[0].runs[0].measure.score_at == "best" else "at"
        text = f"Results are {where} {self.budget}, on {seeds if self.seeds else 'unequal seeds'}."
        tried = sorted({entry.settings_tried for entry in self.entries})
        if tried[-1] > 1:
            count = f"{tried[0]} to {tried[-1]}" if tried[1:] else tried[0]
            text += (
                f" Each is the best of {count} settings, chosen on "
                f"{'seeds' if len(self.tuning_seeds) > 1 else 'seed'} "
                f"{names.spans(self.tuning_seeds)}."
            )
        if own := [
            f"{e.name} ({names.spans(e.seeds)})" for e in self.entries if e.seeds != self.seeds
        ]:
            text += f" On other seeds: {names.some(own)}."
        if own := [f"{e.name} ({e.budget})" for e in self.entries if not e.is_ranked]:
            text += f" At another budget: {names.some(own)}."
        if own := [f"{e.name} ({e.early_end})" for e in self.entries if e.early_end]:
            text += f" The last step recorded within the budget is earlier for {names.some(own)}."
        return text

    @property
    def _kind(self) -> str:
        if self.seeds & self.tuning_seeds:
            return "tuning seed" if self.seeds <= self.tuning_seeds else "seed"
        return "held-out seed" if any(entry.held_out for entry in self.entries) else "seed"


class _Pair(NamedTuple):
    """A run as it stood at the budget, and as it is stored."""

    cut: Run
    whole: Run


def compare(
    rivals: Sequence[tuple[str, list[Run]]],
    budget: Budget,
    seeds: str,
    searched: Mapping[str, Searched],
) -> Comparison:
    """Pick the runs that stand for each rival, given its name and all its runs."""
    budget = budget.settled([runs for _, runs in rivals])
    notes: list[str] = []
    entries = [_entry(name, runs, budget, searched, notes) for name, runs in rivals]
    if cut := [entry.name for entry in entries if entry.is_cut]:
        notes.append(f"Longer runs are cut at {budget}: {names.some(cut)}.")
    if apart := [f"{entry.name} ({entry.budget})" for entry in entries if not entry.is_ranked]:
        notes.append(
            f"Not ranked, for lack of a result at {budget}: {names.some(apart)}. "
            "Train all with the same gradient_calls=, or choose another --budget."
        )
    # A rival that lost every run was never confirmed, and must not take seeds from the others.
    deciding = [entry for entry in entries if entry.is_ranked and entry.lost < 1] or entries
    tuning = {seed for entry in entries for seed in entry.tuning_seeds}
    shared = _shown(set.intersection(*(entry.seeds for entry in deciding)), tuning, seeds)
    own = [_shown(entry.seeds, tuning, seeds) for entry in entries]
    if lacking := [e.name for e in deciding if not _shown(e.seeds, tuning, seeds)]:
        raise InputError(
            f"At {budget}, the best setting has no {seeds} seeds for {names.some(lacking)}. Leave "
            "out --seeds, or train at that budget on more seeds, with confirm=fresh for example."
        )
    shown = [
        entry.on(shared if shared & entry.seeds else its)
        for entry, its in zip(entries, own, strict=True)
    ]
    unused = set().union(*own) - shared
    if shared and (lacking := [entry.name for entry in deciding if unused - entry.seeds]):
        notes.append(
            f"Left out: {'seeds' if len(unused) > 1 else 'seed'} {names.spans(unused)}, not all of "
            f"which were run with the setting shown for {names.some(lacking)}. Train those too, "
            "or filter them out, to use more seeds."
        )
    if others := [f"{e.name} ({names.spans(e.seeds)})" for e in shown if e.seeds != shared]:
        notes.append(f"Shown on seeds of their own: {names.some(others)}.")
    pairs = [pair for entry in shown for pair in zip(entry.runs, entry.whole, strict=True)]
    if late := sum(cut.status != whole.status for cut, whole in pairs):
        notes.append(f"{names.counted(late, 'run')} diverged later, beyond the budget.")
    return Comparison(shown, budget, shared, notes)


def _shown(seeds: set[int], tuning: set[int], choice: str) -> set[int]:
    """Keep the held-out seeds or the others. Those set aside for that purpose come first."""
    unused = seeds - tuning
    held_out = unused.intersection(ranking.HELD_OUT) or (unused if tuning else set())
    others = seeds & tuning or seeds - held_out
    return {"auto": held_out or others, "held-out": held_out, "tuning": others}.get(choice, seeds)


def _entry(
    name: str, runs: list[Run], common: Budget, searched: Mapping[str, Searched], notes: list[str]
) -> Entry:
    reach = common.reach(runs)
    is_ranked = not reach or any(r.status == "completed" and common.applied(r) for r in runs)
    budget = common if is_ranked else Budget(common.counter, reach)
    everything = ranking.group(runs, _hyperparameters)
    beyond = _diverged_beyond(runs, budget)
    settings = {
        key: found
        for key, own in everything.items()
        if (found := _by_seed([run for run in own if run not in beyond], budget))
    }
    tuning = _tuning_seeds([set(found) for found in settings.values()])
    rivals = {key: found for key, found in settings.items() if tuning <= found.keys()}
    for count, reason in (
        (len(everything) - len(settings), f"with no result at {budget}"),
        (len(settings) - len(rivals), f"not run on all its tuning seeds ({names.spans(tuning)})"),
    ):
        if count:
            notes.append(f"Left out: {names.counted(count, 'setting')} of {name}, {reason}.")
    competing = {key: [own[seed].cut for seed in sorted(tuning)] for key, own in rivals.items()}
    best = [pair for _, pair in sorted(rivals[ranking.best_of(competing)].items())]
    cut, whole = [pair.cut for pair in best], [pair.whole for pair in best]
    used = tuning if len(rivals) > 1 else set()
    if len(everything) > len(settings):  # A search at another length has used its seeds too.
        used = used | _tuning_seeds([{run.seed for run in own} for own in everything.values()])
    won = [{searched[run.id] for run in everything[key] if run.id in searched} for key in rivals]
    searches = {search for own in won for search in own}
    tried = sum(search.trials for search in searches) + won.count(set())
    if searches and cut != whole:
        notes.append(
            f"The search of {name} tuned for longer runs. Its trials are counted, but only its "
            f"winner competes at {budget}."
        )
    used = used.union(*(search.seeds for search in searches))
    setting = names.hyperparameters(cut[0], [own[0] for own in everything.values()])
    return Entry(name, cut, whole, budget, is_ranked, setting, tried, used)


def _hyperparameters(run: Run) -> str:
    """Digest a method's setting. How long it was run matters only if a schedule depends on it."""
    own = {key: value for key, value in run.settings.items() if key.startswith("optimizer.")}
    return digest([own, own.get("optimizer.schedule", "constant") != "constant" and length(run)])


def _diverged_beyond(runs: list[Run], budget: Budget) -> set[Run]:
    """Return the longer runs that diverged after the budget, and cannot be cut.

    Runs like them that completed are left out, so these would make a method seem less stable.
    """
    late = [r for r in runs if r.status == "diverged" and budget.spent(r) > budget.amount]
    late = [run for run in late if not has_curve(run)]
    if not late:
        return set()
    lengths = {length(run) for run in runs if run.status == "completed" and budget.applied(run)}
    return {run for run in late if lengths and length(run) not in lengths}


def _by_seed(runs: list[Run], budget: Budget) -> dict[int, _Pair]:
    """Return each seed's run. Of several, take the shortest."""
    found: dict[int, _Pair] = {}
    for run in sorted(runs, key=lambda r: (r.status == "failed", budget.spent(r))):
        if run.seed not in found and (cut := budget.applied(run)):
            found[run.seed] = _Pair(cut, run)
    return found


def _tuning_seeds(of_settings: list[set[int]]) -> set[int]:
    """Return the seeds on which settings competed, given the seeds that each was run on."""
    open_to_tuning = [seeds.difference(ranking.HELD_OUT) for seeds in of_settings]
    sets = [frozenset(seeds) for seeds in open_to_tuning if seeds] or map(frozenset, of_settings)
    alike = Counter(sets)
    counts = Counter(seed for seeds in alike.elements() for seed in seeds)
    common = {seed for seed, count in counts.items() if count > _QUORUM * alike.total()}
    if common and any(common <= seeds for seeds in alike):
        return common
    return set(max(alike, key=lambda seeds: (alike[seeds], len(seeds))))
