"""The leaderboard as a table: tidy data, text for reading, and LaTeX for a paper."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ncpl.report import latex, names
from ncpl.report.leaderboard import Board, Entry
from ncpl.report.looks import Looks
from ncpl.report.tables import Table, score_text
from ncpl.store import Run, ranking

_NOT_RESULTS = {"score", "contraction", "l", "mu", "sigma", "delta", "a0", "diverged_at"}
#: A longer table would not fit on a page, and goes on in another.
_MOST_ROWS = 24


def leaderboard_table(boards: list[Board], looks: Looks) -> Table:
    """One row for each method on each variant of a problem."""
    data = pd.DataFrame(
        {
            "problem": looks.problem_name(board.first.problem),
            "variant": board.variant,
            "rank": rank,
            "method": looks.method_name(entry.runs[0].optimizer),
            "best setting": names.hyperparameters(entry.runs[0]),
            "settings tried": entry.settings_tried,
            "gradient calls": entry.calls,
            "criterion": _criterion(board.first, looks),
            "score": ranking.shown(entry.runs[0], entry.score),
            "spread": entry.spread,
            "seeds": names.seeds_text(entry.runs) + (", held out" if entry.held_out else ""),
            "other results": _other_results(entry),
        }
        for board in boards
        for rank, entry in enumerate(board.entries, 1)
    )
    if data.empty:
        return Table(data, data)
    scores = [_with_spread(entry) for board in boards for entry in board.entries]
    text = data.assign(score=scores).drop(columns="spread")
    if not text["other results"].any():
        text = text.drop(columns="other results")
    tables = [_latex(page, looks) for page in _pages(boards)]
    return Table(data, text, "\n".join([r"% Needs \usepackage{booktabs}.", *tables]))


def _criterion(run: Run, looks: Looks) -> str:
    return looks.score_name(run) + (", higher is better" if run.higher_is_better else "")


def _with_spread(entry: Entry) -> str:
    run = entry.runs[0]
    score = score_text(run, entry.score)
    if not math.isfinite(entry.spread):
        return score
    return f"{score} ± {entry.spread:.2f}" if run.log_score else f"{score} ± {entry.spread:.2g}"


def _other_results(entry: Entry) -> str:
    runs = [run for run in entry.runs if run.status == "completed"]
    keys = [k for run in runs[:1] for k in run.summary if k not in {*run.history, *_NOT_RESULTS}]
    values = {key: np.array([run.summary.get(key) for run in runs], dtype=float) for key in keys}
    return names.values_text({key: float(own.mean()) for key, own in values.items()})


def _pages(boards: list[Board]) -> Iterator[list[Board]]:
    """Group the boards into tables, each of one problem."""
    page: list[Board] = []
    for board in boards:
        rows = sum(len(own.entries) + 1 for own in (*page, board))
        if page and (page[0].first.problem != board.first.problem or rows > _MOST_ROWS):
            yield page
            page = []
        page.append(board)
    yield page


def _latex(boards: list[Board], looks: Looks) -> str:
    first = boards[0].first
    better = "higher" if first.higher_is_better else "lower"
    caption = (
        f"{looks.problem_name(first.problem)}: each method's best setting. The score is "
        f"{looks.score_name(first)} over the last tenth of the gradient calls, as the mean ± "
        f"standard deviation over the seeds that completed; {better} is better."
    )
    if any(entry.held_out for board in boards for entry in board.entries):
        caption += " Seeds marked * took no part in the tuning."
    head = ["Method", "Best setting", "Tried", "Calls", "Score", "Seeds"]
    blocks = [
        [
            rf"\multicolumn{{{len(head)}}}{{p{{0.9\linewidth}}}}"
            + latex.row([rf"{{\emph{{{latex.text(board.variant)}}}}}"]),
            *(_latex_row(entry, looks) for entry in board.entries),
        ]
        for board in boards
    ]
    return latex.booktabs(caption, r"lp{0.3\linewidth}rrrl", head, blocks)


def _latex_row(entry: Entry, looks: Looks) -> str:
    run = entry.runs[0]
    score = _with_spread(entry).replace("−", "-").replace("±", r"\pm").removeprefix("+")
    score = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", score)
    seeds = names.seeds_text(entry.runs).replace(" seeds", "").replace(" seed", "")
    return latex.row(
        [
            latex.text(looks.method_name(run.optimizer)),
            rf"\raggedright {latex.text(names.hyperparameters(run))}",
            str(entry.settings_tried),
            f"{entry.calls:,}",
            f"${score}$" if score else "--",
            latex.text(seeds + ("*" if entry.held_out else "")),
        ]
    )
