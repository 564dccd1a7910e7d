"""The code and the values behind a problem or a method, as its runs' ids stand for them."""

import linecache
import os
import sys
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ncpl.provenance import namespaces, parcels, sources, staleness, watcher
from ncpl.provenance.bytecode import digest_of_code
from ncpl.provenance.description import Description, fingerprint
from ncpl.provenance.digests import digest
from ncpl.provenance.ownership import is_ours, packages_of


@dataclass(frozen=True)
class Subject:
    """What one part of a config names."""

    #: Its classes by their ``_target_``, the main one first.
    classes: dict[str, type]
    #: The arguments that a config cannot hold, by the texts that stand for them there.
    held: dict[str, Any] = field(default_factory=dict)
    #: The texts among its values, which may name modules.
    strings: tuple[str, ...] = ()
    config_dir: str | None = None

    @property
    def cls(self) -> type:
        return next(iter(self.classes.values()))

    @property
    def home(self) -> str:
        """The folder of the user's project."""
        module = None if is_ours(self.cls) else sys.modules.get(self.cls.__module__)
        file = getattr(module, "__file__", None) or "here"
        return self.config_dir or os.path.dirname(os.path.abspath(file))

    def describe(self) -> Description:
        """Describe the classes as they are now."""
        packages = set().union(*map(packages_of, self.classes.values()))
        roots = {f"_target_ {cls.__qualname__}": cls for cls in self.classes.values()}
        return Description(self.home, packages).add(roots, self.strings)


@dataclass(frozen=True)
class Code:
    """One version of a subject. It is all that another process needs to run that version."""

    #: Enters the ids.
    version: str
    #: Covers the held arguments too, which are part of a run's settings.
    key: str
    target: str
    home: str
    #: A ``Description``'s.
    entries: dict[str, str]
    #: The content of each of the user's files, by a relative name, and where it came from.
    files: dict[str, bytes]
    origins: dict[str, str]
    #: The file of each module that can be imported.
    modules: dict[str, str]
    #: What the files do not give. It is None if that cannot be pickled.
    parcel: bytes | None
    #: What the user should know.
    notice: str = ""

    @property
    def is_users(self) -> bool:
        """Say whether there is more to it than ncpl's own classes."""
        return not all(label.startswith(("_target_", "class ncpl.")) for label in self.entries)


#: The keys of the versions that this process has surveyed or installed.
present: set[str] = set()
#: What each entry was when the last sweep ended, and before it, if the runs changed it.
_after: dict[str, str] = {}
_before: dict[str, str | None] = {}


class Surveyor:
    """Finds the code of one sweep's subjects.

    What runs do to the user's variables, as when they fill a cache, makes no new version.
    """

    def __init__(self) -> None:
        self._surveyed: dict[str, tuple[Subject, Code]] = {}
        self._first: dict[tuple[int, str], str] = {}

    def code(self, subject: Subject) -> Code:
        """Return a subject's code. Raise if a file has changed since Python imported it."""
        name = repr([*subject.classes.items(), *subject.held, subject.strings, subject.config_dir])
        if name not in self._surveyed:
            self._surveyed[name] = subject, self._survey(subject)
        return self._surveyed[name][1]

    def settle(self) -> None:
        """Note what the sweep has done to the user's variables."""
        for subject, code in self._surveyed.values():
            found = subject.describe().add(subject.held)
            _after.update(found.entries)
            _before.update({label: code.entries.get(label) for label in found.entries})
            for name in found.files.keys() & sys.modules.keys():
                staleness.accept(sys.modules[name])

    def _survey(self, subject: Subject) -> Code:
        watcher.watch(None)  # Describing may import a module, which is no problem's data.
        found = subject.describe()
        of_classes = set(found.entries)
        entries = self._as_given(found.add(subject.held))
        for name, imported in found.imports.items():
            if sources.file_of(sys.modules.get(name)):
                versions = {own: found.entries[f"file {own}"] for own in imported}
                staleness.check(sys.modules[name], versions, fingerprint)
        notice = ""
        if opaque := [label for label in found.opaque if label not in found.places]:
            entries["nonce"] = uuid.uuid4().hex
            notice = (
                f"ncpl cannot read all that {opaque[0]} holds, so it will not find these runs "
                "again. Make that object in __post_init__, or keep it in a file of its own."
            )
        modules = {name: _kept_as(name, file, subject.home) for name, file in found.files.items()}
        origins = {kept: found.files[name] for name, kept in modules.items()}
        files = {kept: sources.read(file).text for kept, file in origins.items()}
        for file, (kept, text) in _loose_sources(found).items():
            origins[kept], files[kept] = file, text
        loose = {name: c for name, c in subject.classes.items() if not _is_named(c, name)}
        parcel, obstacle = parcels.pack(loose | subject.held, found, origins, subject.home)
        version = digest({k: v for k, v in entries.items() if k in of_classes or k == "nonce"})
        present.add(key := digest(entries))
        namespaces.remember(subject.cls, found)
        target, home = next(iter(subject.classes)), subject.home
        return Code(
            version, key, target, home, entries, files, origins, modules, parcel, notice or obstacle
        )

    def _as_given(self, found: Description) -> dict[str, str]:
        """Return the entries as they were before this sweep, or an earlier one, changed them."""
        now = found.entries | {
            label: self._first.setdefault(place, found.entries[label])
            for place, label in found.labels.items()
        }
        # After any change of the user's, what runs have left may be out of date, and so it counts.
        if any(_after.get(label, text) != text for label, text in now.items()):
            return now
        given = {label: _before.get(label, text) for label, text in now.items()}
        return {label: text for label, text in given.items() if text is not None}


def _is_named(cls: type, target: str) -> bool:
    """Say whether a config's ``_target_`` lets another process import a class."""
    module = sys.modules.get(target.rpartition(".")[0])
    return bool(sources.file_of(module)) and getattr(module, target.rpartition(".")[2], None) is cls


def _kept_as(module: str, file: str, home: str) -> str:
    """Name a module's file so that a config folder made of such files can import it."""
    name = module.replace(".", "/") + ("/__init__.py" if file.endswith("__init__.py") else ".py")
    beside = (f"{group}/{name}" for group in ("problem", "optimizer"))
    return next((own for own in beside if Path(home, own) == Path(file)), name)


def _loose_sources(found: Description) -> Mapping[str, tuple[str, bytes]]:
    """Return a name and the text of each cell or script whose code is as it was run."""
    kept = {}
    for code in found.loose:
        file = code.co_filename
        source = sources.parsed("".join(linecache.getlines(file)).encode())
        if digest_of_code(code) in source.functions:
            kept[file] = f"cells/{source.version[:8]}.py", source.text
    return kept
