"""Writes every file that a command leaves outside a store, and replaces only those of ncpl.

Each folder has a ledger, with a line for each file that was written there: the digest of its bytes,
its name, and a stamp of what it shows. Lines are only ever added, so processes need no lock.
"""

import contextlib
import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from ncpl.errors import InputError
from ncpl.report.names import some

LEDGER = ".ncpl-written"
#: How files begin or end that have no line in a ledger, as release 0.1 kept none.
_SIGNATURES = {
    ".pdf": rb"(?s)\A(?!.*/CreationDate).*/Creator \(Matplotlib.*/Subject ",
    ".csv": rb"\A.*(,settings_tried,.*seed_list,tuning_seeds,|,search_seed,.*,winner,value\r?\n)",
    ".tex": rb"\A% Needs \\usepackage\{booktabs",
    ".md": rb"\A\|(.*\|\r?\n)+\r?\n.*Results are (at|within) .*\s*\Z",
    ".html": rb"<title>ncpl report</title>",
}
#: The seconds by which a command's last file may follow its others. A copy may reverse them.
_SOONEST, _LATEST = -2, 60


def named(stem: Path, suffixes: Iterable[str]) -> list[Path]:
    """Return the files of one figure or table."""
    return [Path(f"{stem}{suffix}") for suffix in suffixes]


def claim(files: Iterable[Path]) -> None:
    """Raise unless each file can be written, and either is absent or is as ncpl left it."""
    unknown = []
    for file in files:
        with explained(file):
            folder = next(parent for parent in file.absolute().parents if parent.exists())
            if not (folder.is_dir() and os.access(folder, os.W_OK)):
                raise PermissionError(0, f"{folder} is no folder that you may write to")
            if file.exists() and not is_ours(file):
                unknown.append(file)
    if foreign := [file for file in unknown if not _is_signed(file)]:
        raise InputError(
            f"{some(list(map(str, foreign)))} would be overwritten, but ncpl did not write what is "
            "there now. Nothing was written. Choose another name, or move that away."
        )
    for file in unknown:  # What vouches for them may be the first to be replaced.
        _record(file, file.read_bytes(), "")


def write(file: Path, content: bytes | str, stamp: str = "") -> None:
    """Write a file, whole or not at all, if ``claim`` allows it."""
    claim([file])
    content = content.encode() if isinstance(content, str) else content
    target = file.resolve()  # A link stays a link.
    draft = target.with_name(f".{uuid.uuid4().hex}")
    with explained(file), contextlib.ExitStack() as cleanup:
        file.parent.mkdir(parents=True, exist_ok=True)
        cleanup.callback(draft.unlink, missing_ok=True)
        draft.write_bytes(content)
        _record(file, content, stamp)
        draft.replace(target)


def is_ours(file: Path, stamp: str = "") -> bool:
    """Say whether a file is as ncpl wrote it, and with this stamp if one is given."""
    return file.is_file() and _line(file, file.read_bytes(), stamp) in _text(file.parent / LEDGER)


def _line(file: Path, content: bytes, stamp: str) -> str:
    digest = hashlib.sha256(content.replace(b"\r\n", b"\n"))  # Git may change the line ends.
    return f"{digest.hexdigest()[:16]} {json.dumps(file.name)} {stamp}"


def _record(file: Path, content: bytes, stamp: str) -> None:
    if (line := _line(file, content, stamp)) not in _text(file.parent / LEDGER):
        with explained(file), (file.parent / LEDGER).open("a", encoding="utf-8") as ledger:
            ledger.write(f"{line}\n")


def _is_signed(file: Path) -> bool:
    """Know a file that no ledger names by its signature, or by that of one written with it."""
    if not file.is_file() or f" {json.dumps(file.name)} " in _text(file.parent / LEDGER):
        return False
    drawn, written = file.with_name(".drawn.json"), file.stat().st_mtime
    if f'"{file.stem}": ' in _text(drawn):  # A figure of the report.
        return drawn.stat().st_mtime - written > _SOONEST
    witnesses = [file]
    if file.suffix == ".png" and b"Matplotlib" in file.read_bytes():
        witnesses.append(file.with_suffix(".pdf"))
    elif all(file.with_suffix(suffix).exists() for suffix in (".tex", ".md", ".csv")):
        witnesses.append(file.with_name("index.html"))
    return any(
        _SOONEST < own.stat().st_mtime - written < _LATEST
        and re.search(_SIGNATURES[own.suffix], own.read_bytes())
        for own in witnesses
        if own.is_file() and own.suffix in _SIGNATURES
    )


def _text(file: Path) -> str:
    return file.read_text("utf-8", "replace") if file.is_file() else ""


@contextlib.contextmanager
def explained(file: Path) -> Iterator[None]:
    """Turn a fault of the disk into an error for the user."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{file} cannot be written: {error.strerror}. Choose another place."
        ) from error
