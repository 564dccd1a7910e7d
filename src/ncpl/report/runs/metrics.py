"""A metric's value in each run, its mean over seeds, and which entries are best in it."""

import math
import statistics
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ncpl.errors import InputError
from ncpl.report.looks import Looks
from ncpl.report.runs.budget import COUNTERS, is_counter
from ncpl.report.runs.comparison import Entry
from ncpl.store import Run, ranking, scoring

#: In a list of metrics, this stands for all of them.
ALL = "*"
#: The level of every interval and test.
CONFIDENCE = 0.95
_GRADIENT_NORMS = ("grad_norm", "grad_x_norm", "grad_y_norm")
_ENGINES = (*_GRADIENT_NORMS, "position_x", "position_y")


@dataclass(frozen=True)
class Result:
    """How to take one number from a run. ``metric`` may also be "score"."""

    metric: str
    #: The share of the run, at its end, over which a curve is averaged. 0 takes its last value.
    #: So does None, unless the run is scored at its best step, where the curve is then read.
    tail: float | None = None
    log: bool = False

    def of(self, run: Run) -> float:
        """Return the number, or NaN if the run was lost or has no finite one."""
        if ranking.is_lost(run):
            return math.nan
        if self.metric == "score":
            return ranking.shown(run, ranking.score_of(run))
        weights = None
        if self.is_at_best([run]):
            values = scoring.column(run.history, self.metric)[run.measure.rows(run.history)]
        elif (self.tail or self.metric not in run.summary) and is_curve(run, self.metric):
            rows = scoring.tail(run.history, self.tail or 0)
            values = scoring.column(run.history, self.metric)[rows]
            # Early rows lie closer together, which matters to a tail that is longer than a score's.
            if (self.tail or 0) > scoring.TAIL and len(values) > 1:
                weights = np.gradient(run.history["step"].to_numpy())[rows]
        else:
            values = np.array([run.summary.get(self.metric)], dtype=float)
        if self.log and (values <= 0).any():
            raise no_logarithm(self.metric)
        with np.errstate(invalid="ignore"):
            mean = float(np.average(np.log10(values) if self.log else values, weights=weights))
        return mean if math.isfinite(mean) else math.nan

    def is_at_best(self, runs: Sequence[Run]) -> bool:
        """Say whether it is read at the step at which a run's criterion is best."""
        return self.tail is None and any(_has_best(r) and is_curve(r, self.metric) for r in runs)

    def by_seed(self, entry: Entry) -> dict[int, float]:
        """Return the numbers of the seeds that have one."""
        return {run.seed: value for run in entry.runs if not math.isnan(value := self.of(run))}

    def is_late(self, entry: Entry) -> bool:
        """Say whether the number was taken at the end of runs that went beyond the budget."""
        if not entry.is_cut or self.metric in ("score", "best_step"):
            return False
        return not any(is_curve(run, self.metric) for run in entry.runs)

    def name(self, runs: Sequence[Run], looks: Looks) -> str:
        """Return its heading. A metric keeps its key if the runs' problems name it differently."""
        metric, log = self.metric, self.log
        if metric == "score":
            metric, log = runs[0].criterion, runs[0].log_score
        if metric in COUNTERS and not log:
            return looks.labels.get(metric, COUNTERS[metric])
        labels = {looks.metric_name(run.problem, metric) for run in runs}
        name = labels.pop() if len(labels) == 1 else metric
        name = f"log₁₀ {name}" if log else name
        return f"score: {name}" if self.metric == "score" else name


def usual_tail(runs: Sequence[Run]) -> float | None:
    """Return the ``tail`` at which curves are read as they are for the score."""
    return None if any(map(_has_best, runs)) else scoring.TAIL


def at_best_step(runs: Sequence[Run]) -> list[str]:
    """Return the problem's own curves if the runs are scored at their best step, and that step."""
    columns = next((list(r.history) for r in runs if _has_best(r) and r.status != "failed"), [])
    own = [name for name in columns if name not in _ENGINES and not is_counter(runs, name)]
    return [*own, "best_step"] if columns else []


def readings(results: Sequence[Result], runs: Sequence[Run], looks: Looks) -> Iterator[str]:
    """Say where in each run some results are read, unless all are read at its end."""
    for tail in filter(None, {result.tail for result in results}):
        yield f"Curves are averaged over the last {100 * tail:g}% of each run."
    if any(r.is_at_best(runs) or (r.metric == "score" and not usual_tail(runs)) for r in results):
        criteria = dict.fromkeys(Result(run.criterion).name([run], looks) for run in runs)
        yield f"Each run is read at the step of its best {' or '.join(criteria)}."
        others = [r for r in results if r.metric not in ("score", "best_step")]
        if last := dict.fromkeys(r.name(runs, looks) for r in others if not r.is_at_best(runs)):
            yield f"Taken at the last step instead: {', '.join(last)}."


def _has_best(run: Run) -> bool:
    return run.measure.score_at == "best"


def no_logarithm(metric: str) -> InputError:
    return InputError(
        f"{metric} has values of 0 or less, and so no logarithm. Leave it out of --log, and give "
        "a figure --linear."
    )


def is_curve(run: Run, metric: str) -> bool:
    """Say whether a metric was recorded along the run, rather than once at its end."""
    return scoring.Measure(metric).has_curve(run.history)


def direction(
    runs: Sequence[Run], metric: str, higher: Collection[str] = (), lower: Collection[str] = ()
) -> int:
    """Return 1 if a metric is best when highest, -1 if when lowest, and 0 if that is not known."""
    if metric in higher or metric in lower:
        return 1 if metric in higher else -1
    if declared := {-run.measure.sign for run in runs if metric in (run.criterion, "score")}:
        return declared.pop() if len(declared) == 1 else 0
    return -1 if metric in _GRADIENT_NORMS else 0


def is_logarithmic(runs: Sequence[Run], metric: str) -> bool:
    """Say whether a curve is best seen by its logarithm, as an error is and an accuracy is not."""
    curves = [scoring.column(run.history, metric) for run in runs if not ranking.is_lost(run)]
    if any((curve < 0).any() for curve in curves):
        return False
    if declared := [run for run in runs if run.criterion == metric]:
        return all(run.measure.is_error for run in declared)
    if metric in _GRADIENT_NORMS or not curves:
        return True
    values = np.concatenate(curves)
    values = values[values > 0]
    is_share = (values <= 1).all() and any(curve[-1] > curve[0] for curve in curves)
    return bool(len(values) and values.max() >= 100 * values.min() and not is_share)


def is_drawn_logarithmic(runs: Sequence[Run], metric: str) -> bool:
    """Say the same of a figure. Curves that stay within one decade read better as they are."""
    curves = [scoring.column(run.history, metric) for run in runs if not ranking.is_lost(run)]
    is_narrow = curves and max(map(np.max, curves)) < 10 * min(map(np.min, curves))
    return not is_narrow and is_logarithmic(runs, metric)


def mean_and_spread(values: Iterable[float]) -> tuple[float, float]:
    """Return the mean and the standard deviation of the finite values. Too few give NaN."""
    finite = list(filter(math.isfinite, values))
    mean = statistics.fmean(finite) if finite else math.nan
    return mean, statistics.stdev(finite) if len(finite) > 1 else math.nan


def is_tied(ours: dict[int, float], best: dict[int, float], sign: int, log: bool) -> bool:
    """Say whether a t-test, paired by seed, fails to show that some values are worse than the best.

    Errors are compared by their logarithms, since one large error would hide any difference.
    """
    seeds = sorted(ours.keys() & best.keys())
    if len(seeds) < 2:
        return False
    pairs = np.array([[best[seed], ours[seed]] for seed in seeds])
    if log and (pairs >= 0).all():
        pairs = np.log10(np.maximum(pairs, np.finfo(float).tiny))
    lead, spread = mean_and_spread(sign * (pairs[:, 0] - pairs[:, 1]))
    quantile = scipy.special.stdtrit(len(seeds) - 1, (1 + CONFIDENCE) / 2)
    return bool(lead <= quantile * spread / math.sqrt(len(seeds)))
