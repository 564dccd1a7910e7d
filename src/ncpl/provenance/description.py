"""Describes the objects that will run: some classes, and all of the user's that they reach.

A description holds nothing that differs between two sessions that run the same code on the same
values, such as an address, a line number or the name of a cell's file.
"""

import contextlib
import gc
import importlib
import importlib.util
import inspect
import os
import sys
from collections import deque
from collections.abc import Iterable, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

from ncpl.provenance import bytecode, results, sources
from ncpl.provenance.digests import digest
from ncpl.provenance.ownership import is_ours, is_users
from ncpl.provenance.values import Writer

#: Code that names one of these may load any module that one of its strings names.
_LOADERS = {"import_module", "__import__", "resolve_name", "instantiate", "get_class", "get_method"}
#: Code that names one of these may read any of its globals.
_READERS = {"globals", "eval", "exec"}
#: The same for the variables of any module that it holds.
_INSPECTORS = {"getattr", "vars", "__dict__", "getmembers"}
_ENVIRONMENT = {"environ", "getenv"}
_IPYTHONS = ("In", "Out", "exit", "quit", "open", "get_ipython")
_LONGEST_TEXT = 120


class Description:
    """Paths are written from the folder ``home``. ``packages`` count as the user's."""

    def __init__(self, home: str, packages: Iterable[str] = ()) -> None:
        self._home, self._packages = home, set(packages)
        #: A text for each file, variable and member of a class, by a name such as "toy.Toy.start".
        self.entries: dict[str, str] = {}
        #: The holder, name and value of those entries that another process gets by an import.
        self.places: dict[str, tuple[Any, str, Any]] = {}
        #: Each module's file, and the modules that it imports.
        self.files: dict[str, str] = {}
        self.imports: dict[str, list[str]] = {}
        #: The code that is in none of these files, and the globals that it uses, by their id.
        self.loose: list[CodeType] = []
        self.scopes: dict[int, tuple[dict[str, Any], set[str]]] = {}
        self.classes: dict[type, str] = {}
        #: The name of each entry, by its holder's id and its own name there.
        self.labels: dict[tuple[int, str], str] = {}
        #: The entries that hold something that cannot be read.
        self.opaque: list[str] = []
        #: The strings in the code and the values. Any of them may name a module or a file.
        self.strings: set[str] = set()
        self._pending: deque[tuple[str, Any]] = deque()
        self._names: set[str] = set()
        self._modules: dict[ModuleType, None] = {}
        self._loads_by_name = False

    def add(self, values: Mapping[str, Any], strings: Iterable[str] = ()) -> "Description":
        """Describe some values. ``strings`` may be given to them, as a config's are."""
        self._pending.extend(values.items())
        self.strings.update(strings)
        while self._pending or self._widen():
            label, value = self._pending.popleft()
            self._writer = Writer(self._home, self._code, self._owns)
            text = self._writer.text(value)
            self.strings |= self._writer.strings
            self.opaque += [label] * self._writer.is_opaque
            is_long = len(text) > _LONGEST_TEXT
            self.entries[label] = f"{text[:60]}... {digest(text)}" if is_long else text
        return self

    def _widen(self) -> bool:
        """Queue what the code so far may reach through a module. Say whether there is any."""
        for name in sorted(filter(_is_dotted, self.strings)) if self._loads_by_name else ():
            self._reach(name, load=False)
        for name in self.strings & os.environ.keys() if self._names & _ENVIRONMENT else ():
            self.entries[f"environment {name}"] = digest(os.environ[name])
        names = self._names.union(*(text.split(".") for text in self.strings))
        for module in self._modules:
            for name in _variables(vars(module)):
                if name in names or not _INSPECTORS.isdisjoint(self._names):
                    self._variable(module if sources.file_of(module) else None, vars(module), name)
        return bool(self._pending)

    def _code(self, thing: Any) -> str:
        if isinstance(thing, ModuleType):
            return self._module_object(thing)
        return self._class(thing) if isinstance(thing, type) else self._function(thing)

    def _function(self, function: FunctionType) -> str:
        code, scope = function.__code__, function.__globals__
        name = f"{_module_name(function)}.{function.__qualname__}"
        if code.co_qualname.startswith("__create_fn__"):  # A dataclass made it from its fields.
            return "generated"
        if not (self._owns(scope.get("__name__")) or is_users(code.co_filename)):
            # A decorator's wrapper holds its arguments. That of torch.compile holds far more.
            is_wrapper = "<locals>" in code.co_qualname and "_dynamo" not in code.co_filename
            held = _cells(function) if is_wrapper else [getattr(function, "__wrapped__", None)]
            return name + (self._writer.items(held) if any(own is not None for own in held) else "")
        module = sys.modules.get(scope.get("__name__", ""))
        file, what = sources.file_of(module), bytecode.digest_of_code(code)
        if module and file:
            self._module(module.__name__)
            # Its name there is the same in every version of Python, which its bytecode is not.
            what = sources.read(file).functions.get(what, what)
        self.loose += [] if file else [code]
        names = bytecode.globals_of(code)
        for key in _variables(scope) if _READERS.intersection(names) else names:
            self._variable(module if file and vars(module) is scope else None, scope, key)
        for target in self._mentions(code, scope.get("__package__"), is_reached=True):
            self._reach(target, load=True)
        held = [function.__defaults__, function.__kwdefaults__, _cells(function), vars(function)]
        return f"def {what}{self._writer.items(held) if any(held) else ''}"

    def _variable(self, module: ModuleType | None, scope: dict[str, Any], name: str) -> None:
        if module is None:
            self.scopes.setdefault(id(scope), (scope, set()))[1].add(name)
        if name in scope and name != "__builtins__":
            self._member(module, scope, f"{scope.get('__name__')}.{name}", name, scope[name])

    def _member(self, holder: Any, key: Any, label: str, name: str, value: Any) -> None:
        """Queue an entry. A cell that ran twice can leave two things of one name."""
        if (id(key), name) not in self.labels:
            while label in self.labels.values():
                label += "'"
            self.labels[id(key), name] = label
            self._pending.append((label, value))
            self.places |= {label: (holder, name, value)} if holder else {}

    def _class(self, cls: type) -> str:
        if cls in self.classes:
            return self.classes[cls]
        label, is_own = f"{_module_name(cls)}.{cls.__qualname__}", self._owns(cls.__module__)
        if not (is_own or is_ours(cls)):
            return label
        self.classes[cls] = label
        if not is_own and cls.__name__ in results.CLASSES:
            self.entries[f"class {label}"] = str(results.CLASSES[cls.__name__])
        holder = cls if not is_own or sources.can_import(cls) else None
        members = {k: v for k, v in vars(cls).items() if _counts(cls, k, v, is_own)}
        if is_own:
            self._module(cls.__module__)
            fields = vars(cls).get("__dataclass_fields__", {}).values()
            declared = (own for own in fields if own.name in inspect.get_annotations(cls))
            shape = [(own.name, own.init, own.default_factory) for own in declared]
            self._member(None, cls, f"class {label}", "", (*cls.__bases__, type(cls), *shape))
        for base in () if is_own else cls.__bases__:
            self._class(base)
        for name, value in members.items():
            self._member(holder, cls, f"{label}.{name}", name, value)
        return label

    def _module_object(self, module: ModuleType) -> str:
        if self._owns(module.__name__):
            self._module(module.__name__)
            self._modules[module] = None
        return f"module {'ncpl' if module.__name__.startswith('ncpl.') else module.__name__}"

    def _reach(self, name: str, load: bool) -> None:
        """Count in the modules that a function may load. Only an import statement is proof."""
        for own in self._module(name):
            with contextlib.suppress(Exception):  # The function will meet the fault, if it runs.
                self._module_object(importlib.import_module(own) if load else sys.modules[own])

    def _module(self, name: str) -> list[str]:
        """Count in the user's files along a dotted name, and all that they import."""
        found = {own: file for own, file in sources.located(name) if self._owns(own, file)}
        for own, file in found.items():
            if own not in self.files:
                self.files[own], source = file, sources.read(file)
                self.entries[f"file {own}"] = source.version
                package = own if os.path.basename(file) == "__init__.py" else own.rpartition(".")[0]
                targets = self._mentions(source.code, package, is_reached=False)
                self.imports[own] = [other for own in targets for other in self._module(own)]
        return list(found)

    def _mentions(self, code: CodeType, package: str | None, is_reached: bool) -> list[str]:
        """Note the strings of some code, and return what it imports."""
        parts = list(bytecode.within(code))
        used = {name for own in parts for name in own.co_names}
        loads = bool(used & _LOADERS) or {"sys", "modules"} <= used
        self._loads_by_name |= loads
        self._names |= used if is_reached else set()
        if is_reached or loads:
            self.strings |= {c for own in parts for c in own.co_consts if isinstance(c, str)}
        names = (name for name in bytecode.imports_of(code) if package or name[:1] != ".")
        return [importlib.util.resolve_name(name, package) for name in names]

    def _owns(self, module: Any, file: str | None = None) -> bool:
        file = file or getattr(sys.modules.get(module), "__file__", None)
        is_listed = module == "__main__" or str(module).partition(".")[0] in self._packages
        return is_listed or bool(file and is_users(file))


def fingerprint(value: Any, home: str = "") -> str:
    """Digest one value, with all of the user's that it reaches."""
    return digest(Description(home).add({"": value}).entries)


def _module_name(thing: Any) -> str:
    """ncpl's own classes and functions may move between its modules."""
    return "ncpl" if is_ours(thing) else str(thing.__module__)


def _counts(cls: type, name: str, value: Any, is_own: bool) -> bool:
    """Say whether a member of a class is the user's work, and not Python's or ncpl's."""
    if is_own and not name.startswith(("__", "_abc_")):
        # ncpl copies some of a base's flags to each rule, and may come to have more of them.
        return not (type(value) in (bool, str) and getattr(super(cls, cls), name, None) is value)
    code = getattr(inspect.unwrap(value), "__code__", None) if callable(value) else None
    is_written = is_own and bool(code) and "__create_fn__" not in str(code and code.co_qualname)
    return is_written or (isinstance(code, CodeType) and is_users(code.co_filename))


def _variables(scope: dict[str, Any]) -> list[str]:
    hidden = "_" if "get_ipython" in scope else "__"
    return sorted(name for name in scope if not name.startswith(hidden) and name not in _IPYTHONS)


def _cells(function: FunctionType) -> list[Any]:
    return [own for cell in function.__closure__ or () for own in gc.get_referents(cell)]


def _is_dotted(text: str) -> bool:
    return len(text) < _LONGEST_TEXT and all(map(str.isidentifier, text.rstrip(".").split(".")))
