"""Builds C++ for this processor, and keeps the libraries in a cache of the user's own."""

import ctypes
import functools
import hashlib
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from ncpl.engine.backends.inductor import compiler_command, missing_compiler
from ncpl.engine.backends.lanes.loops import Unsupported

#: The compiler may neither reorder nor fuse arithmetic, whatever flags CXX has before these.
_FLAGS = (
    "-std=c++17 -O2 -fno-fast-math -ffp-contract=off -fno-math-errno -fno-strict-aliasing "
    "-fwrapv -w -fno-exceptions -fPIC"
)


class CompilerFault(Unsupported):
    """The compiler is missing, or has failed."""


class Compiler:
    """``flags`` choose the processor. By default that is the one that this process runs on."""

    def __init__(self, *command: str, flags: str | None = None) -> None:
        native = "-mcpu=native" if platform.machine() in ("arm64", "aarch64") else "-march=native"
        self._command = [*command, *f"{_FLAGS} {flags or native}".split(), "-x", "c++", "-"]
        #: They name the compiler's version and every instruction set that it may use.
        self._macros = sorted(self._run("", "-dM", "-E").splitlines())
        has = {word for line in self._macros for word in line.split()[1:2]}
        #: Of a vector register.
        self.bytes = 64 if "__AVX512F__" in has else 32 if "__AVX2__" in has else 16

    def function(self, source: str, name: str) -> Callable[[int, int], int]:
        """Return a function of a pointer and an integer. Build it unless it is in the cache."""
        signature = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int64)
        return signature((name, self._library(source)))

    def _library(self, source: str) -> ctypes.CDLL:
        key = hashlib.sha256(repr((source, self._command, self._macros)).encode()).hexdigest()
        if cache := _cache():
            try:
                return self._load(source, cache / f"{key[:40]}.so")
            except OSError:  # The disk is full, say, or does not let programs run.
                pass
        with tempfile.TemporaryDirectory() as folder:
            return self._load(source, Path(folder) / f"{key[:40]}.so")

    def _load(self, source: str, library: Path) -> ctypes.CDLL:
        if not _is_whole(library):
            with tempfile.TemporaryDirectory() as folder:
                self._run(source, "-shared", "-o", f"{folder}/built.so")
                built = Path(folder, "built.so").read_bytes()
            # Workers may race or be killed, so a library appears at once or not at all.
            handle, draft = tempfile.mkstemp(".part", dir=library.parent)
            with open(handle, "wb") as file:
                file.write(built + hashlib.sha256(built).digest())
            os.replace(draft, library)
        return ctypes.CDLL(str(library))

    def _run(self, source: str, *arguments: str) -> str:
        command = [*self._command, *arguments]
        done = subprocess.run(
            command, input=source, capture_output=True, encoding="utf-8", errors="replace"
        )
        if done.returncode:
            lines = done.stderr.splitlines() or [f"status {done.returncode}"]
            cause = next((line for line in lines if "error" in line), lines[0])
            name = f"CXX={given}" if (given := os.environ.get("CXX")) else command[0]
            raise CompilerFault(f"{name} failed ({cause.strip()[:200]})")
        return done.stdout


def find_compiler() -> Compiler:
    """Return the compiler that CXX names, or else one that is installed."""
    if os.name != "posix":
        raise Unsupported("it needs Linux or macOS")
    if cause := missing_compiler():
        raise CompilerFault(cause)
    return _compiler(*compiler_command())


_compiler = functools.cache(Compiler)


def _is_whole(library: Path) -> bool:
    """A library ends with its own digest, since loading a damaged one would crash."""
    content = library.read_bytes() if library.exists() else b""
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _cache() -> Path | None:
    """Return the folder of the libraries, unless it cannot be made or others could write to it."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ncpl-lanes"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    return folder.absolute() if status.st_uid == os.getuid() and not status.st_mode & 0o22 else None
