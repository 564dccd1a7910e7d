"""A W&B run while it is open: it takes each row once, and then the rest of a stored run."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import wandb

from ncpl.store import Run
from ncpl.tracking import client, remote, view
from ncpl.tracking.destination import Destination
from ncpl.tracking.rows import Row, holds, same


@dataclass
class Stream:
    """``count`` is how many rows the run has, and ``last`` the last of them."""

    tracked: wandb.Run
    count: int = 0
    last: dict[str, Any] | None = None
    #: The last step that the server had. Its summary, which gives ``last``, may lag behind that.
    resumed_after: int = -1

    @classmethod
    def resume(cls, folder: Path, to: Destination, heading: view.Heading, found: Any) -> "Stream":
        """Go on with a run that the server listed."""
        reached = client.patiently(lambda: found.lastHistoryStep)
        tracked = client.start(folder, to, found.id, heading)
        return cls(tracked, found.historyLineCount, remote.last_row(found), reached)

    @classmethod
    def begin(
        cls,
        folder: Path,
        to: Destination,
        heading: view.Heading,
        run_id: str,
        is_taken: bool,
        notify: Callable[[str], None],
    ) -> "Stream":
        """Begin a run under the stored run's id, or with a suffix if W&B has used that."""
        other_id = f"{run_id}-{secrets.token_hex(3)}"
        try:
            return cls(client.start(folder, to, other_id if is_taken else run_id, heading))
        except client.ERRORS as error:
            if not client.was_deleted(error):
                raise
        notify(f"Run {run_id} was deleted in W&B, which never reuses an id. It goes as {other_id}.")
        return cls(client.start(folder, to, other_id, heading))

    def follow(self, rows: list[Row]) -> None:
        """Send a live run's further rows, if they pass through the last one that was sent."""
        last = self.last
        if last is None or any(row["step"] == last["step"] and same(row, last) for row in rows):
            self._extend(rows)

    def leads_to(self, run: Run) -> bool:
        """Say whether the rows that were sent are the start of this stored run."""
        return self.last is None or run.status == "failed" or holds(run.history, self.last)

    def complete(self, run: Run, points: int) -> None:
        """Send the remaining rows, the files and the summary, and close."""
        exit_code = 1
        try:
            self._extend(view.rows_of(run, points))
            for file in view.files_of(run):
                self.tracked.save(file, base_path=run.path, policy="end", glob=False)
            self.tracked.summary.update(view.summary_of(run, self.count))
            exit_code = int(run.status == "failed")
        finally:
            self.tracked.finish(exit_code=exit_code)

    def _extend(self, rows: list[Row]) -> None:
        for row in rows:
            is_new = self.last is None or row["step"] > self.last["step"]
            if is_new and row["step"] > self.resumed_after:
                self.tracked.log(row, step=int(row["step"]), commit=True)
                self.count, self.last = self.count + 1, row
