"""The entry to this package: given a problem and a method, what code and data will make a run?"""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ncpl.errors import InputError
from ncpl.provenance import archive, editions, installing, loadings, paths, results, watcher
from ncpl.provenance.code import Code, Subject, Surveyor
from ncpl.provenance.digests import Files, digest, version_of
from ncpl.provenance.ledger import Edition
from ncpl.provenance.loadings import Recipe

if TYPE_CHECKING:
    from ncpl.store import Store

#: What each class of method last read while it was built. It may keep that, and not read it again.
_last_read: dict[type, Files] = {}


@dataclass(frozen=True)
class Manifest:
    """The code and the data of one run, as far as they are known before it."""

    #: That of the "problem" and of the "optimizer".
    code: dict[str, Code]
    #: The problem's data.
    edition: Edition
    #: The files that building the method reads.
    read: Files = field(default_factory=dict)

    @property
    def versions(self) -> dict[str, str]:
        """A digest for each part of the code."""
        own = {group: code.version for group, code in self.code.items()}
        if self.read:
            own["optimizer"] = digest([own["optimizer"], version_of(self.read)])
        return {"engine": f"results {results.ENGINE}"} | own

    def with_method(self, cls: type, build: Callable[[], object]) -> "Manifest":
        """Build the method, and add the files that this reads."""
        with watcher.watching(cls.__module__) as reads:
            build()
        _last_read[cls] = self._not_code(reads.entries()) or _last_read.get(cls, {})
        return dataclasses.replace(self, read=_last_read[cls])

    def keep(self, store: "Store") -> None:
        """Put the user's code into a store. Storing the runs will name any fault of the disk."""
        for code in self._users().values():
            with contextlib.suppress(OSError):
                archive.keep(store, code)

    @contextlib.contextmanager
    def running(self, subject: Callable[[str], Subject]) -> Iterator[None]:
        """Give a context to train in. It refuses any code that this manifest does not stand for."""
        for group, code in self.code.items():
            installing.install(code, lambda: subject(group))  # noqa: B023
        module = subject("optimizer").cls.__module__

        def check(files: Files) -> None:
            if unknown := self._not_code(files).items() - self.read.items():
                raise InputError(
                    f"{module} reads {min(unknown)[0]} in a step, or that file changed while the "
                    "sweep ran. Import it at the top of the method's file, or read it in "
                    "__post_init__, so that the run's id covers it."
                )

        with watcher.watching(module) as reads:
            reads.check = check
            yield

    def note(self, recipe: Recipe, store: "Store") -> None:
        """Tell the store which files the problem has read so far."""
        editions.enter(recipe, self.edition, store, final=False)

    def record(self, recipe: Recipe, store: "Store", is_finished: bool) -> dict[str, Any]:
        """Return what a run's record says of its code and data, in the process that trained.

        Raises if a finished run saw data that have changed since.
        """
        edition = editions.enter(recipe, self.edition, store, final=True)
        if is_finished:
            loadings.verify(recipe, edition.files)
        return {
            "data": edition.files,
            "data_version": edition.version,
            "paths": paths.contents(recipe.arguments, edition.files, "problem"),
            "kept": {group: {"key": c.key, "home": c.home} for group, c in self._users().items()},
        }

    def _users(self) -> dict[str, Code]:
        return {group: code for group, code in self.code.items() if code.is_users}

    def _not_code(self, files: Files) -> Files:
        known = {os.path.abspath(f) for code in self.code.values() for f in code.origins.values()}
        return {entry: value for entry, value in files.items() if entry not in known}


class Survey:
    """Makes the manifests of one sweep. ``close`` it once the sweep has ended."""

    def __init__(self) -> None:
        #: What the user should know of them.
        self.notices: dict[str, None] = {}
        self._surveyor, self._editions = Surveyor(), dict[str, Edition]()
        loadings.forget()  # The code or the variables that built them may have changed.

    def manifest(self, problem: Recipe, method: Subject, store: "Store", reload: bool) -> Manifest:
        """Return a run's manifest. Raise if a file has changed since Python imported it.

        The problem is not loaded if the store knows its data, unless ``reload``.
        """
        subjects = {"problem": problem.subject, "optimizer": method}
        code = {group: self._surveyor.code(subject) for group, subject in subjects.items()}
        notices = [own.notice for own in code.values()]
        if (key := digest([problem.settings, str(store.root)])) not in self._editions:
            self._editions[key], changed = editions.today(problem, code["problem"], store, reload)
            apart = "has changed. Earlier runs are kept apart from those on the new data."
            notices += [f"{entry} {apart}" for entry in changed[:3]]
        self.notices |= dict.fromkeys(filter(None, notices))
        return Manifest(code, self._editions[key])

    def key_of(self, subject: Callable[[], Subject]) -> str | None:
        """Return the key under which a store would keep some code, if that can be loaded here."""
        try:
            return self._surveyor.code(subject()).key
        except InputError:
            return None

    def close(self) -> None:
        """Stop watching, and note what the runs have done to the user's variables."""
        watcher.watch(None)
        self._surveyor.settle()
