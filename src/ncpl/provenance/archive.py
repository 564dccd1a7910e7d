"""Each version of a user's code as a folder of a store. Only ``importing`` lets any of it run."""

import contextlib
import importlib.machinery
import os
import re
import sys
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

from ncpl.errors import StoreError
from ncpl.provenance import sealing
from ncpl.provenance.code import Code

if TYPE_CHECKING:
    from ncpl.store import Store

FOLDER, MANIFEST, PARCEL = "code", "manifest.json", "objects.pkl"
_PLAIN = ("target", "version", "key", "notice", "modules", "entries")


def folder_of(root: Path, key: str) -> Path:
    """Return where the store at ``root`` keeps a version."""
    if not re.fullmatch("[0-9a-f]{16}", key):
        raise StoreError(f"{root} is damaged: {key!r} names no version of the code.")
    return root / FOLDER / key


def keep(store: "Store", code: Code) -> None:
    """Write a version into a store, unless it is there intact."""
    folder = folder_of(store.root, code.key)
    with contextlib.suppress(StoreError):
        read(folder, code.home)
        return
    for name, content in files_of(code).items():
        with store.replacing(folder / name) as scratch:
            scratch.write_bytes(content)


def config_folder(root: Path, kept: Mapping[str, Mapping[str, str]]) -> dict[str, bytes]:
    """Return the files that let a config folder run the code of a run's ``kept``."""
    codes = {group: read(folder_of(root, own["key"]), "") for group, own in kept.items()}
    return {k: v for group, code in codes.items() for k, v in files_of(code, f"{group}.").items()}


def files_of(code: Code, prefix: str = "") -> dict[str, bytes]:
    """Return a version's sources, and its parcel and manifest with a prefix to their names."""
    files = code.files | ({prefix + PARCEL: code.parcel} if code.parcel else {})
    manifest = {name: getattr(code, name) for name in _PLAIN} | {
        "files": {name: zlib.crc32(content) for name, content in files.items()},
    }
    return files | {prefix + MANIFEST: sealing.dumps(manifest)}


def read(folder: Path, home: str, prefix: str = "") -> Code:
    """Return the version in a folder. ``home`` is where its project is thought to lie."""
    name = prefix + MANIFEST
    try:
        manifest, files = sealing.loads((folder / name).read_bytes()), {}
        for name, checksum in manifest["files"].items():
            is_plain = not (os.path.isabs(name) or ".." in Path(name).parts)
            files[name] = (folder / name).read_bytes() if is_plain else b""
            if not is_plain or zlib.crc32(files[name]) != checksum:
                raise ValueError
        parcel = files.pop(prefix + PARCEL, None)
        known = {key: manifest[key] for key in _PLAIN}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise StoreError(f"{folder / name} is missing, damaged or edited.") from error
    origins = {name: str(folder / name) for name in files}
    return Code(home=home, files=files, origins=origins, parcel=parcel, **known)


@contextlib.contextmanager
def importing(code: Code) -> Iterator[None]:
    """For a while, let the names of a kept version's modules mean these, and not the user's own."""
    tops = {name.partition(".")[0] for name in code.modules}

    def take_out() -> dict[str, ModuleType]:
        return {n: sys.modules.pop(n) for n in list(sys.modules) if n.partition(".")[0] in tops}

    def find_spec(name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        is_package = any(own.startswith(f"{name}.") for own in code.modules)
        if name not in code.modules and not is_package:
            return None
        loader = _Loader(code, code.modules[name]) if name in code.modules else None
        is_package |= code.modules.get(name, "").endswith("__init__.py")
        return importlib.machinery.ModuleSpec(name, loader, is_package=is_package)  # type: ignore[arg-type]

    own = take_out()
    sys.meta_path.insert(0, finder := SimpleNamespace(find_spec=find_spec))
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        take_out()
        sys.modules.update(own)


class _Loader:
    """Runs a kept file as if it lay in its project, beside the data that it may look for."""

    def __init__(self, code: Code, name: str) -> None:
        self._code, self._name = code, name

    def create_module(self, spec: Any) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        code, name = self._code, self._name
        module.__file__ = str(Path(code.home, name))
        exec(compile(code.files[name], code.origins[name], "exec", dont_inherit=True), vars(module))
