"""The user's source files: what they say, and where they lie."""

import ast
import contextlib
import functools
import importlib.util
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from ncpl.provenance.bytecode import digest_of_code, within
from ncpl.provenance.digests import digest


class Source(NamedTuple):
    """One content of a file."""

    text: bytes
    #: Ignores comments, docstrings and layout.
    version: str
    code: CodeType
    #: A name for each function, by the digest of its code.
    functions: dict[str, str]
    #: The variables that are assigned once, and to a constant.
    constants: dict[str, Any]


def read(file: str) -> Source:
    """Return what a file holds now."""
    return parsed(Path(file).read_bytes())


@functools.lru_cache(maxsize=1024)
def parsed(text: bytes) -> Source:
    """Return what a text holds."""
    try:
        tree = ast.parse(text)
        code = compile(tree, "", "exec", dont_inherit=True)
    except SyntaxError:  # Importing it will name the fault.
        return parsed(b"")._replace(text=text, version=digest(text.hex()))
    functions: dict[str, str] = {}
    for own in within(code):
        namesakes = sum(name.startswith(f"{own.co_qualname} ") for name in functions.values())
        functions.setdefault(digest_of_code(own), f"{own.co_qualname} {namesakes}")
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return Source(text, digest(ast.unparse(tree)), code, functions, _constants(tree))


def _constants(tree: ast.Module) -> dict[str, Any]:
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    stores = Counter(name.id for name in names if isinstance(name.ctx, ast.Store))
    return {
        target.id: node.value.value
        for node in tree.body
        if isinstance(node, ast.Assign | ast.AnnAssign) and isinstance(node.value, ast.Constant)
        for target in getattr(node, "targets", None) or [getattr(node, "target", None)]
        if isinstance(target, ast.Name) and stores[target.id] == 1
    }


def file_of(module: Any) -> str | None:
    """Return the source file from which a module can be imported by its name, if there is one."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    is_named = file and module.__name__ != "__main__" and sys.modules.get(module.__name__) is module
    return file if is_named and str(file).endswith(".py") and os.path.isfile(str(file)) else None


def can_import(cls: type) -> bool:
    """Say whether another process finds a class by its module and its name."""
    found: Any = sys.modules.get(cls.__module__)
    if file_of(found) is None:
        return False
    return (
        functools.reduce(lambda o, n: getattr(o, n, None), cls.__qualname__.split("."), found)
        is cls
    )


def located(name: str) -> Iterator[tuple[str, str]]:
    """Yield each module along a dotted name with its source file, and import none of them."""
    parts = name.split(".")
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(parts[0]) if parts[0] != "__main__" else None
        stems = spec and (spec.submodule_search_locations or [str(spec.origin).removesuffix(".py")])
        for top in stems or ():
            for end in range(1, len(parts) + 1):
                stem = os.path.join(top, *parts[1:end])
                files = filter(os.path.isfile, (f"{stem}.py", os.path.join(stem, "__init__.py")))
                yield from ((".".join(parts[:end]), file) for file in files)
