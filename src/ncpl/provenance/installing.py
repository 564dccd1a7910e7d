"""Makes this process run a version of the code that another one surveyed."""

import contextlib
import linecache
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from ncpl.errors import InputError
from ncpl.provenance import namespaces, parcels, sources
from ncpl.provenance.code import Code, Subject, present

#: What a config names and no import gives: classes by ``_target_``, and arguments by their text.
objects: dict[str, Any] = {}
#: The entries that this process has made agree. Runs may have changed them since.
_agreed: set[tuple[str, str]] = set()


def install(code: Code, subject: Callable[[], Subject]) -> None:
    """Take on a version, unless this process has it. Raise if one of its files was edited."""
    if code.key in present or not code.is_users:
        return
    for name, kept in code.modules.items():
        if sources.read(file := code.origins[kept]).version != code.entries[f"file {name}"]:
            raise InputError(
                f"{file} changed while the sweep ran, so this run was not kept. Repeat the command."
            )
    objects.update(load_objects(code))
    set_variables(code, subject(), _agreed)
    present.add(code.key)


@contextlib.contextmanager
def borrowing(code: Code, subject: Callable[[], Subject]) -> Iterator[None]:
    """Take on a version for a while."""
    before = dict(objects)
    try:
        objects.update(load_objects(code))
        set_variables(code, subject(), set())
        yield
    finally:
        objects.clear()
        objects.update(before)


def load_objects(code: Code) -> dict[str, Any]:
    """Return a version's classes and arguments that go by value."""
    for kept in code.files.keys() - code.modules.values():  # So that a traceback shows a cell.
        lines = code.files[kept].decode().splitlines(keepends=True)
        linecache.cache[code.origins[kept]] = len(lines), None, lines, code.origins[kept]
    named, hints = parcels.unpack(_opened(code).objects, code.origins, code.home)
    for cls, annotations in hints:
        cls.__annotations__ = annotations
    return dict(named)


def set_variables(code: Code, subject: Subject, agreed: set[tuple[str, str]]) -> None:
    """Give the imported modules the values that they had for this version, but for ``agreed``."""
    found, variables = subject.describe().add(subject.held), _opened(code).variables
    differing = code.entries.items() - found.entries.items() - agreed
    for label, _ in differing:
        if label in variables:
            setattr(*parcels.unpack(variables[label], code.origins, code.home))
        elif label in found.places:
            raise InputError(
                f"Importing {label} again gives another value, and it is too large or cannot be "
                "pickled. Make it in __post_init__, where the generators are seeded, or add "
                "hardware.workers=0."
            )
    agreed.update(code.entries.items())
    namespaces.remember(subject.cls, subject.describe().add(subject.held) if differing else found)


def _opened(code: Code) -> parcels.Parcel:
    if code.parcel is None:
        raise InputError(code.notice)
    return parcels.Parcel(*pickle.loads(code.parcel))
