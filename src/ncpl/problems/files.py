"""Readers of LIBSVM and IDX files, compressed or not."""

import bz2
import codecs
import contextlib
import glob
import gzip
import io
import lzma
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ncpl.optim.limits import SettingError
from ncpl.problems.datasets import require_sklearn

_UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_MOST_FEATURES = 250_000_000  # One vector of weights then takes 2 GB.
#: Where IDX files may lie in a folder, nearest first, and what may come before their names.
_PLACES = [below + prefix for below in ("", "*/", "*/*/") for prefix in ("", "[!.]*-")]
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_WRITE_LINES = "Write lines such as: -1 3:0.5 7:1"
_GET_IMAGES = (
    "Give the folder with train-images-idx3-ubyte and the other three IDX files. Debian's package "
    "dataset-fashion-mnist puts Fashion-MNIST's in /usr/share/datasets/fashion-mnist. Elsewhere, "
    'torchvision.datasets.FashionMNIST("data", download=True) puts them in the folder data'
)


class DataError(ValueError):
    """A data file is missing or damaged. The text names the fault and then the remedy."""


@contextlib.contextmanager
def naming(key: str, path: str) -> Iterator[None]:
    """Report a fault of a file as one of the problem's key that names it."""
    try:
        yield
    except DataError as error:
        raise SettingError(key, path, str(error)) from error


def read_libsvm(path: str | Path) -> tuple[Any, Any]:
    """Return a LIBSVM file's inputs as a CSR matrix, with index j in column j, and its labels."""
    require_sklearn("A LIBSVM file")
    file = Path(path).expanduser()
    lines = _text(file).splitlines()
    try:
        inputs, labels = _parse(lines)
    except (ValueError, OverflowError):
        raise _first_fault(file, lines) from None
    if not inputs.nnz:
        raise DataError(f"{file.name} has no features. {_WRITE_LINES}")
    return inputs, labels


def read_idx_folder(path: str | Path) -> list[tuple[Any, Any]]:
    """Return (images, labels) for training and for testing, from four files such as MNIST's.

    They may lie up to two folders down. A path such as raw/emnist-letters chooses by name.
    """
    folder, places = Path(path).expanduser(), _PLACES
    if not folder.is_dir():
        folder, places = folder.parent, [f"{glob.escape(folder.name)}-"]
    place = next((place for place in places if _files(folder, place, "train-images", 3)), None)
    if place is None:
        raise DataError(f"{Path(path).absolute()} is no folder of IDX files. {_GET_IMAGES}")
    parts = []
    for part in ("train", "t10k"):
        images = _idx(folder, place, f"{part}-images", 3)
        labels = _idx(folder, place, f"{part}-labels", 1)
        if len(images) != len(labels):
            raise DataError(
                f"the {part} files hold {len(images):,} images but {len(labels):,} labels. "
                "Take both from one data set"
            )
        parts.append((images, labels))
    if len({images.shape[1:] for images, _ in parts}) > 1:
        raise DataError("the train and t10k images differ in size. Take both from one data set")
    return parts


def _files(folder: Path, place: str, stem: str, axes: int) -> list[Path]:
    stems = {stem, stem.replace("t10k", "test")}
    names = [f"{place}{own}[-.]idx{axes}-ubyte{end}" for own in stems for end in ("", ".gz")]
    return sorted(file for name in names for file in folder.glob(name) if file.is_file())


def _idx(folder: Path, place: str, stem: str, axes: int) -> Any:
    if not (files := _files(folder, place, stem, axes)):
        raise DataError(f"the folder has no {stem}-idx{axes}-ubyte, packed or not. Put it there")
    file, content, header = files[0], _unpacked(files[0]), 4 + 4 * axes
    if other := next((f for f in files[1:] if _unpacked(f) != content), None):
        own = str(file).rpartition(f"-{stem}")[0] or file.parent
        raise DataError(
            f"{file.relative_to(folder)} and {other.relative_to(folder)} hold different data. "
            + ("Remove one of them" if own == folder else f"Choose one, as with the path {own}")
        )
    if len(content) < header or content[:4] != bytes([0, 0, 8, axes]):
        raise DataError(
            f"{file.name} does not begin as an IDX file of {stem.partition('-')[2]} does, with "
            f"the bytes 0, 0, 8, {axes} and the sizes. Download it again"
        )
    shape = np.frombuffer(content, ">u4", axes, offset=4).tolist()
    if not 0 < math.prod(shape) == len(content) - header:
        raise DataError(
            f"{file.name} announces {' × '.join(map(str, shape))} values, but holds "
            f"{len(content) - header:,}. Download it again"
        )
    return np.frombuffer(content, np.uint8, offset=header).reshape(shape)


def _unpacked(file: Path) -> bytes:
    try:
        content = file.read_bytes()
    except OSError as error:
        reason = (error.strerror or "").lower()
        raise DataError(f"{file.absolute()} cannot be read ({reason}). Check the path") from error
    unpack: Any = next((f for mark, f in _UNPACKERS.items() if content.startswith(mark)), bytes)
    try:
        return bytes(unpack(content))
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise DataError(f"{file.name} cannot be unpacked ({error}). Download it again") from error


def _text(file: Path) -> bytes:
    """Return a text file as UTF-8, without a byte-order mark."""
    content = _unpacked(file)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    if b"\0" in content:
        raise DataError(
            f"{file.name} is not a text file. Unpack it if it is a zip or tar archive, and write "
            "arrays as text with sklearn.datasets.dump_svmlight_file"
        )
    return content.removeprefix(codecs.BOM_UTF8)


def _parse(lines: list[bytes]) -> tuple[Any, Any]:
    from sklearn.datasets import load_svmlight_file

    inputs, labels = load_svmlight_file(io.BytesIO(b"\n".join(lines)), zero_based=True)
    is_finite = np.isfinite(inputs.data).all() and np.isfinite(labels).all()
    if not is_finite or inputs.shape[1] > _MOST_FEATURES + 1:
        raise ValueError("a value is not finite, or an index is too large")
    return inputs, labels


def _first_fault(file: Path, lines: list[bytes]) -> DataError:
    """Find the line by halving, since scikit-learn does not name it."""
    first, end = 0, len(lines)
    while end - first > 1:
        middle = (first + end) // 2
        try:
            _parse(lines[first:middle])
            first = middle
        except (ValueError, OverflowError):
            end = middle
    cause = _cause(lines[first].decode(errors="replace"))
    return DataError(f"in line {first + 1} of {file.name}, {cause}")


def _cause(line: str) -> str:
    """Name the first entry of a line that cannot be read, and say why."""
    (label, *entries), last = re.split("[ \t]+", line.partition("#")[0].strip(" \t")), -1.0
    if not _is_finite(label):
        return f"the label {_shown(label)} is not a finite number. {_WRITE_LINES}"
    for entry in (entry for entry in entries if not entry.startswith("qid:")):
        if not (pair := re.fullmatch("([0-9]+):(.*)", entry)):
            return f"{_shown(entry)} is not a whole index, a colon and a value. {_WRITE_LINES}"
        if (index := float(pair[1])) > _MOST_FEATURES:
            return f"the index of {_shown(entry)} is too large. Use at most {_MOST_FEATURES:,}"
        if index <= last:
            return f"{_shown(entry)} follows the index {last:.0f}. List each once, in rising order"
        if not _is_finite(pair[2]):
            return f"the value of {_shown(entry)} is not a finite number. {_WRITE_LINES}"
        last = index
    return f"{_shown(line)} cannot be read. {_WRITE_LINES}"


def _is_finite(text: str) -> bool:
    return bool(re.fullmatch(_NUMBER, text)) and math.isfinite(float(text))


def _shown(text: str) -> str:
    return repr(text[:40] + "…" * (len(text) > 40))
