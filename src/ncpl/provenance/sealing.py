"""A checksum inside a file, which covers every other byte of it."""

import json
import zlib
from typing import Any

#: Goes anywhere in a file that its format allows. ``sealed`` fills in the zeros.
BLANK = "ncpl crc32 00000000"
_MARK, _DIGITS = b"ncpl crc32 ", 8


def sealed(content: bytes) -> bytes:
    """Fill in the last ``BLANK`` of some content."""
    start = content.rindex(_MARK) + len(_MARK)
    before, after = memoryview(content)[:start], memoryview(content)[start + _DIGITS :]
    return b"".join([before, b"%08x" % zlib.crc32(after, zlib.crc32(before)), after])


def checked(content: bytes) -> bytes:
    """Return content, or raise ``ValueError`` if it has changed. An older file has no seal."""
    if _MARK in content and sealed(content) != content:
        raise ValueError("the checksum differs")
    return content


def dumps(fields: dict[str, Any]) -> bytes:
    """Return a table as sealed JSON."""
    return sealed(json.dumps(fields | {"checksum": BLANK}, indent=1).encode())


def loads(content: bytes) -> Any:
    """Read JSON, and raise ``ValueError`` if it is damaged."""
    return json.loads(checked(content))
