"""Which version of the code is the latest: the one that a command last used, if only from cache."""

import contextlib
import datetime
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from ncpl.store.folder import Store
from ncpl.store.identity import digest
from ncpl.store.run import Run

FOLDER = "used"
_TIME = re.compile(r"\d{4}-[\d:.T+-]{27}")
#: A run, or the record of a search.
T = TypeVar("T", bound=Any)


def note(store: Store, codes: Iterable[Mapping[str, str]]) -> None:
    """Write down that a command uses these versions now."""
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="microseconds")
    for name in set(map(digest, codes)):
        with contextlib.suppress(OSError), store.replacing(store.root / FOLDER / name) as scratch:
            scratch.write_text(now, "utf-8")


def in_order(items: Iterable[T], root: Path | None = None) -> list[T]:
    """Sort runs, or the searches of the store at ``root``, by the last use of their code."""
    times: dict[Path, str] = {}

    def used(item: T) -> tuple[str, str]:
        file = (root or cast(Run, item).path.parents[1]) / FOLDER / digest(item.code)
        if file not in times:
            text = file.read_text("utf-8", errors="replace") if file.is_file() else ""
            times[file] = (
                text if _TIME.fullmatch(text) else ""
            )  # A damaged note counts for nothing.
        return max(times[file], item.created), item.created

    return sorted(items, key=used)


def ages(items: Iterable[T], root: Path | None = None) -> dict[str, str]:
    """Say by id whether all of each one's code is the "latest" on its problem, or some "older"."""

    def parts(item: T) -> dict[tuple[str, ...], str]:
        method = item.optimizer, str(item.config["optimizer"].get("_target_"))
        return {
            (item.problem, part, *(method if part == "optimizer" else ())): version
            for part, version in item.code.items()
        }

    ordered = in_order(items, root)
    latest = {key: version for item in ordered for key, version in parts(item).items()}
    return {i.id: "latest" if parts(i).items() <= latest.items() else "older" for i in ordered}
