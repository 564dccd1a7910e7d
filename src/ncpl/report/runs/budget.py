"""The one budget at which runs are compared, and runs as they stood when they had spent it."""

import copy
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from ncpl.errors import InputError
from ncpl.report.runs.clock import SECONDS, is_timed
from ncpl.store import Run, ranking

#: The columns of a history that count work, with their words. They are no metrics.
COUNTERS = {
    "step": "steps",
    "gradient_calls": "gradient calls",
    "objective_evaluations": "evaluations of the objective",
    "epochs": "epochs",
    "exact_gaps": "exact gaps",
}
#: Runs end at whole steps, so amounts of work that differ by less than this share count as equal.
_SLACK = 0.01
#: A method run for less than this share of the longest does not set the budget of the others.
_STRAY = 0.05
#: A row at this share of the budget may stand for it.
_NEAR = 0.95


@dataclass(frozen=True)
class Budget:
    """An amount of work, in a column of the history. An amount of 0 is yet to be settled."""

    counter: str = "gradient_calls"
    amount: float = 0

    @classmethod
    def parse(cls, text: str | float | None, runs: Sequence[Run] = ()) -> "Budget":
        """Read "2000", "epochs=20" or "epochs". None counts epochs if all the runs did."""
        if text is None:
            return cls("epochs") if runs and all(r.config.get("epochs") for r in runs) else cls()
        counter, equals, amount = str(text).rpartition("=")
        if not equals and amount.isidentifier():
            return cls("step" if amount == "steps" else amount)
        try:
            number = float(amount)
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(
                f"--budget {text} is not allowed. Give a number of gradient calls, a counter such "
                "as epochs, or both, as in epochs=20."
            )
        return cls(cls.parse(counter or None).counter, number)

    def __str__(self) -> str:
        amount = f"{self.amount:,.0f}" if self.amount >= 100 else f"{self.amount:.3g}"
        return f"{amount} {COUNTERS.get(self.counter, self.counter)}"

    def spent(self, run: Run) -> float:
        """Return a run's work. One that stopped at a budget of its own has spent all of it."""
        spent = run.summary.get(self.counter) or 0
        if self.counter in ("gradient_calls", "epochs") and run.status == "completed":
            return max(spent, run.config.get(self.counter) or 0)
        return spent

    def equals(self, amount: float) -> bool:
        return abs(amount - self.amount) <= _SLACK * self.amount

    def settled(self, methods: list[list[Run]]) -> "Budget":
        """Return the most that all methods have spent, unless the amount was given.

        A criterion that is taken only at the end of a run cannot be had any earlier. The budget is
        then the amount at which most methods ended.
        """
        if self.amount:
            return self
        reaches = sorted(filter(None, map(self.reach, methods)))
        if not reaches:
            return Budget(self.counter, max(self.spent(run) for runs in methods for run in runs))
        completed = next(run for runs in methods for run in runs if run.status == "completed")
        if has_curve(completed):
            longest = max(methods, key=self.reach)
            serious = [runs for runs in methods if not self._is_stray(runs, longest)]
            return Budget(self.counter, min(filter(None, map(self.reach, serious))))
        alike = [next(r for r in reaches if Budget(amount=r).equals(own)) for own in reaches]
        return Budget(self.counter, statistics.mode(alike))

    def reach(self, runs: list[Run]) -> float:
        """Return the least that a method's longest runs have spent, or 0 if none completed."""
        completed = [run for run in runs if run.status == "completed"]
        lengths = ranking.group(completed, length).values()
        return max((min(map(self.spent, own)) for own in lengths), default=0)

    def applied(self, run: Run) -> Run | None:
        """Return a run as it stood at this budget, or None if that cannot be known."""
        spent = self.spent(run)
        if self.equals(spent):
            return run
        if spent > self.amount and has_curve(run):
            return self._cut(run)
        return None if run.status == "completed" else run

    def skipped(self, cut: Run, whole: Run) -> bool:
        """Say whether a run was cut well before this budget, for lack of a row in its history."""
        if cut is whole or (cut.summary[self.counter] or 0) >= _NEAR * self.amount:
            return False
        around = whole.history["step"].iloc[len(cut.history) - 1 :][:2]
        return bool(around.max() - around.min() > 1)

    def _is_stray(self, runs: list[Run], longest: list[Run]) -> bool:
        """Say whether a method was only tried out. One whose steps are cheap was not."""
        return all(own.reach(runs) < _STRAY * own.reach(longest) for own in (self, Budget("step")))

    def _cut(self, run: Run) -> Run:
        """Return a copy that ends here. The numbers taken at the run's real end stay."""
        short = copy.copy(run)
        rows = max(1, int((run.history[self.counter] <= self.amount).sum()))
        short.history, short.status = run.history.iloc[:rows], "completed"
        numbers = {name: column.iloc[-1].item() for name, column in short.history.items()}
        numbers["score"] = run.measure.score(short.history, run.summary)
        if run.measure.score_at == "best" and "best_step" not in numbers:
            numbers["best_step"] = short.history["step"].iloc[run.measure.best_row(short.history)]
        short.summary = run.summary | {
            str(name): value if math.isfinite(value) else None for name, value in numbers.items()
        }
        return short


def is_counter(runs: Sequence[Run], name: str) -> bool:
    """Say whether a column counts work. "seconds" may be a metric of the user's."""
    return name in COUNTERS or (name == SECONDS and any(map(is_timed, runs)))


def length(run: Run) -> tuple[str, int]:
    """Return how long a run was asked to be."""
    key = "gradient_calls" if run.config.get("gradient_calls") else "steps"
    return key, run.config[key]


def has_curve(run: Run) -> bool:
    """Say whether the run's criterion was recorded along the way."""
    return run.measure.has_curve(run.history)
