import ast

from support import ROOT

#: A package may import only those on its left.
ORDER = [
    "display",
    "errors",
    "optim",
    "problems",
    "engine",
    "store",
    "config",
    "report",
    "tracking",
    "paper",
    "sweep",
]
FORBIDDEN = {
    "optim": {"hydra", "omegaconf", "wandb", "matplotlib", "numpy", "pandas"},
    "engine": {"hydra", "omegaconf", "wandb", "pathlib"},
    "store": {"torch", "hydra", "ncpl.engine"},
    "report": {"ncpl.engine", "ncpl.config"},
}


def imports(package):
    for file in (ROOT / "src/ncpl" / package).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    for place, package in enumerate(ORDER[1:], 1):
        found = {tuple(name.split(".")[:2]) for name in imports(package)}
        assert {parts[1] for parts in found if parts[0] == "ncpl"} <= set(ORDER[: place + 1])
        names = {parts[0] for parts in found} | {".".join(parts) for parts in found}
        assert not names & FORBIDDEN.get(package, set())
