"""Keeps the paths of this machine, and its user's name, out of an exported folder."""

import getpass
import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

from ncpl.report.names import some
from ncpl.store import Run
from ncpl.store.identity import flatten

#: The folders of an absolute path, in a text that gives no hint of where one with spaces ends.
_FOLDERS = r"""(?<![^\s'"=(\[,])(~|[A-Z]:)?([/\\][\w.@+-]+)+[/\\](?=[\w.*])"""


class Scrubber:
    """Makes paths relative. Those that a config holds go under data/."""

    def __init__(self, runs: Iterable[Run]) -> None:
        self._places: dict[str, str] = {os.getcwd(): "."}
        named: list[str] = []
        for run in runs:
            homes = [run.config["config_dir"], *(own.get("home") for own in run.kept.values())]
            self._places |= dict.fromkeys(filter(None, homes), ".") | {run.config["store"]: "store"}
            values = flatten({group: run.config[group] for group in ("problem", "optimizer")})
            listed = (own if isinstance(own, list) else [own] for own in values.values())
            named += (value for own in listed for value in own if _is_far(value))
        names: list[str] = []
        for path in dict.fromkeys(named):
            names.append(name := PurePath(path).name)
            place = f"data{names.count(name) if name in names[:-1] else ''}/{name}"
            self._places |= dict.fromkeys([path, os.path.abspath(os.path.expanduser(path))], place)
        longest = sorted(filter(_is_far, self._places), key=len, reverse=True)
        self._known = re.compile(rf"({'|'.join(map(re.escape, longest))})(?![\w.-])")

    def __call__(self, value: Any) -> Any:
        """Return a text, or what JSON holds, with no absolute path."""
        if isinstance(value, dict):
            return {self(key): self(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(self, value))
        if not isinstance(value, str):
            return value
        text = self._known.sub(lambda found: self._places[found[1]], value)
        text = f"data/{PurePath(text).name}" if os.path.isabs(text) and _is_far(text) else text
        return re.sub(_FOLDERS, "", text) if "/" in text or "\\\\" in text else text

    def notes(self, folder: Path) -> list[str]:
        """Name the files that still hold either. The user's code must stay as it was run."""
        user = getpass.getuser()
        own = "/root/" if user == "root" else rf"\b{re.escape(user)}\b"  # Root is a common word.
        telling = re.compile(rf"{self._known.pattern}|{own}|['\"]{_FOLDERS}")
        found = [
            str(file.relative_to(folder))
            for file in sorted(folder.rglob("*"))
            if file.suffix not in ("", ".parquet", ".png")
            and file.is_file()
            and telling.search(re.sub(r"[^ -\ufffc]", "\n", file.read_text("utf-8", "replace")))
        ]
        sentence = (
            f"Warning: an absolute path or your user name is still in {some(found)}. If it is in "
            "your code, make it a key of the config, and train again."
        )
        return [sentence] if found else []


def _is_far(value: Any) -> bool:
    """Say whether a value is a path that leads out of a project."""
    is_text = isinstance(value, str) and len(PurePath(value).parts) > 1
    return is_text and (os.path.isabs(value) or value.startswith(("~/", "../")))
