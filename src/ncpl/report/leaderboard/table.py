"""The leaderboard as a table: tidy data, text for reading, and LaTeX for a paper."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ncpl.report import names
from ncpl.report.leaderboard.boards import Board
from ncpl.report.runs.comparison import Entry
from ncpl.report.runs.metrics import Result, at_best_step, direction, mean_and_spread, usual_tail
from ncpl.report.tables import latex
from ncpl.report.tables.metric_table import TableOptions, metric_table, values
from ncpl.report.tables.table import Table, score_text
from ncpl.store import ranking

_NOT_RESULTS = {
    "score",
    "contraction",
    "l",
    "mu",
    "sigma",
    "delta",
    "a0",
    "diverged_at",
    "best_step",
}
#: LaTeX holds only so many tables that are yet to be placed.
_MOST_FLOATS = 16
_ONLY_IN_CSV = ["mean", "std", "spread", "seed list", "tuning seeds"]


def leaderboard_table(boards: list[Board]) -> Table:
    """One row for each method on each variant of a problem."""
    rows = [row for board in boards for row in _rows(board)]
    if not rows:
        return Table(pd.DataFrame(), pd.DataFrame())
    data = pd.DataFrame(numbers for numbers, _ in rows).drop(columns="value")
    text = pd.DataFrame(numbers | words for numbers, words in rows).drop(columns=_ONLY_IN_CSV)
    text = text.loc[:, (text != "").any()].rename(columns={"score": "mean log₁₀"})
    tables = [
        metric_table(board.selection, TableOptions(["setting", "tried"]), board.title).latex
        + "\\clearpage\n" * (count % _MOST_FLOATS == 0)
        for count, board in enumerate(boards, 1)
    ]
    code = "\n".join(table.partition("\n")[2] for table in tables)  # One line names all packages.
    return Table(data.astype({"rank": "Int64"}), text, latex.needs(code) + code)


def _rows(board: Board) -> Iterator[tuple[dict[str, Any], dict[str, str]]]:
    """Yield each entry's row, and the words that stand for its numbers on the page."""
    first, looks = board.first, board.selection.looks
    result = Result(first.criterion, usual_tail([first]))
    found = values(board.entries, result, direction([first], first.criterion), TableOptions())
    for rank, (entry, value) in enumerate(zip(board.entries, found, strict=True), 1):
        numbers = {
            "problem": looks.problem_name(first.problem),
            "variant": board.variant,
            "rank": rank if entry.is_ranked else None,
            "method": entry.name,
            "best setting": entry.setting,
            "settings tried": entry.settings_tried,
            "gradient calls": int(entry.budget.amount),
            "criterion": result.name([first], looks)
            + ", higher is better" * first.higher_is_better,
            "value": None,
            "mean": value.mean,
            "std": value.spread,
            "best": value.mark,
            "score": ranking.shown(first, entry.score),
            "spread": mean_and_spread(map(ranking.score_of, entry.runs))[1],
            "seeds": names.seeds_text(entry.runs) + ", held out" * entry.held_out,
            "seed list": names.spans(entry.seeds),
            "tuning seeds": names.spans(entry.tuning_seeds),
            "other results": _other_results(entry),
        }
        score = score_text(first, entry.score) if first.measure.is_error else ""
        yield numbers, {"rank": str(numbers["rank"] or ""), "value": value.number, "score": score}


def _other_results(entry: Entry) -> str:
    runs = [run for run in entry.whole if not ranking.is_lost(run)]
    hidden = {*_NOT_RESULTS, entry.runs[0].criterion}
    keys = [key for run in runs[:1] for key in run.summary if key not in {*run.history, *hidden}]
    means = {key: sum(map(Result(key).of, runs)) / len(runs) for key in keys}
    closing = names.values_text(means) + " (beyond the budget)" * bool(means and entry.is_cut)
    best = {
        key: mean_and_spread(Result(key).by_seed(entry).values())[0]
        for key in at_best_step(runs)
        if key != entry.runs[0].criterion
    }
    return "; at the end, ".join(filter(None, [names.values_text(best), closing]))
