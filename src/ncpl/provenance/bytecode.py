"""What a function's code does, whatever its file, its lines and its docstring."""

import bisect
import dis
import functools
from collections.abc import Iterator
from types import CodeType
from typing import Any

from ncpl.provenance.digests import digest

#: The compiler adds these according to the layout of the source, and to what else it holds.
_IDLE = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "RESUME", "PRECALL"}
_STARRED = 0b1100  # The flags for *args and **kwargs.


@functools.lru_cache(maxsize=4096)
def digest_of_code(code: CodeType) -> str:
    """Digest a code object's instructions and arguments, and those of the code within it."""
    listing: Any = dis.Bytecode(code)
    steps = [step for step in listing if step.opname not in _IDLE]
    position = functools.partial(bisect.bisect_left, [step.offset for step in steps])

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return _constant(code.co_consts[step.arg or 0])
        return position(step.argval) if step.opcode in dis.hasjrel else repr(step.argval)

    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    return digest(
        [
            [(step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), operand(step)) for step in steps],
            [list(map(position, own[:3])) for own in listing.exception_entries],
            [*counts, code.co_flags & _STARRED, code.co_varnames],
        ]
    )


def within(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and all those that it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from within(constant)


@functools.lru_cache(maxsize=4096)
def globals_of(code: CodeType) -> list[str]:
    """Name the global variables that some code reads or sets."""
    steps = (step for own in within(code) for step in dis.get_instructions(own))
    kinds = ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME")
    return sorted({step.argval for step in steps if step.opname in kinds})


def imports_of(code: CodeType) -> Iterator[str]:
    """Name what some code's import statements may load. A relative name starts with dots."""
    for own in within(code):
        steps = [step for step in dis.get_instructions(own) if step.opname not in _IDLE]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield (name := "." * level.argval + step.argval)
                start = name if name.endswith(".") else f"{name}."
                yield from (start + member for member in members.argval or ())


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return digest_of_code(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)
