"""A user's program, written against the first release (commit babfc38). Never edit it to suit
a later one.

Run under that release, it wrote the two files beside it, which test_promises.py reads:

    PYTHONPATH=<checkout of babfc38>/src python tests/released/program.py
"""

import importlib
import inspect
import json
import runpy
import tempfile
from pathlib import Path

import torch

import ncpl
from ncpl import optim
from ncpl.config.composer import CONF, Composer
from ncpl.store.identity import flatten

HERE = Path(__file__).parent
#: Each optimizer's positional arguments, after the two players.
ARGUMENTS = {
    "AGDA": (0.05, 0.2, "y_first"),
    "ALSET": (0.05, 0.2, 2),
    "GDA": (0.05, 0.2),
    "AdamGDA": (0.01, (0.5, 0.9), 1e-8, "x_first"),
    "CatalystAGDA": (0.05, 0.2, 2, 0.5, 0.9, 1000),
    "CatalystEG": (0.05, 0.2, 2, 0.5, 0.9, 1000),
    "ExtraAdam": (0.01, (0.5, 0.9), 1e-8),
    "Extragradient": (0.05, 0.2),
    "MultiGDA": (0.05, 0.2, 3),
    "OptimisticGDA": (0.05, 0.2),
    "RMSpropGDA": (0.01, 0.9, 1e-8, "simultaneous"),
    "SmoothedAGDA": (0.05, 0.2, 2, 0.5, "x_first"),
    "SmoothedAdam": (0.01, (0.5, 0.9), 1e-8, 0.5, 0.5),
    "SmoothedRMSprop": (0.01, 0.9, 1e-8, 0.5, 0.5),
    "StocGDA": (0.05, 0.2, 2),
    "TiAda": (0.05, 0.2, 0.6, 0.4, 1.0),
    "MinimaxOptimizer": (),
}
MODULES = "errors optim optim.rules optim.stationarity optim.theory problems store engine"


def make(name):
    """Return an optimizer, its parameters and its closure."""
    w, b, y = (torch.tensor(v, dtype=torch.float64) for v in ([1, -0.5], 0.3, [0.2, 0.7]))
    params = [tensor.requires_grad_() for tensor in (w, b, y)]
    arguments, options = ARGUMENTS[name], {}
    if name == "MinimaxOptimizer":
        rule = runpy.run_path(str(HERE / "optimizer/old_method.py"))["HeavyBall"]
        arguments = (rule(tau1=0.05, tau2=0.2, momentum=-0.2),)
    if name == "SmoothedAGDA":
        options = {"output": "uniform", "seed": 3, "project_y": lambda t: t.clamp(-0.6, 0.6)}
    optimizer = getattr(optim, name)([w, b], [y], *arguments, **options)
    return optimizer, params, lambda: w @ y - y @ y / 2 + (w.sum() * b).sin()


def first_half(name):
    """Take five steps, and return a checkpoint."""
    optimizer, params, closure = make(name)
    for _ in range(5):
        optimizer.step(closure)
    return {"optimizer": optimizer.state_dict(), "params": [p.detach() for p in params]}


def second_half(name, checkpoint):
    """Take five steps from a checkpoint, and return the output and the gradient calls."""
    optimizer, params, closure = make(name)
    with torch.no_grad():
        for param, saved in zip(params, checkpoint["params"], strict=True):
            param.copy_(saved)
    optimizer.load_state_dict(checkpoint["optimizer"])
    for _ in range(5):
        optimizer.step(closure)
    numbers = torch.cat([p.flatten() for p in params]).tolist()
    if name == "SmoothedAGDA":
        optimizer.load_output()
        numbers += torch.cat([p.flatten() for p in params]).tolist()
    return [*numbers, optimizer.gradient_calls]


def sweep(store):
    """Run a problem and a method of our own beside built-in ones, and return the scores."""
    runs = ncpl.run(
        "problem=old_problem,wgan_linear",
        ["optimizer=old_method,smoothed_agda", "optimizer.tau1=0.01,0.05", "seed=7", "steps=20"],
        "wandb.mode=disabled",
        "hardware.workers=0",
        store=store,
        config_dir=HERE,
    )
    table = ncpl.to_frame(runs)
    columns = table[["problem", "optimizer", "optimizer.tau1", "score"]].itertuples(index=False)
    return {f"{problem} {method} {tau1}": score for problem, method, tau1, score in columns}


def names():
    """Return the public names, each with its arguments and their defaults."""
    found = {}
    for module in ("ncpl", *(f"ncpl.{name}" for name in MODULES.split())):
        loaded = importlib.import_module(module)
        own = [n for n, v in vars(loaded).items() if getattr(v, "__module__", "") == module]
        for name in getattr(loaded, "__all__", [n for n in own if not n.startswith("_")]):
            found[f"{module}.{name}"] = _arguments(getattr(loaded, name))
    return found


def _arguments(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):  # A module, or an exception.
        return []
    return [
        [p.name, p.kind.name, repr(p.default) if p.default is not p.empty else None]
        for p in parameters
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def keys(option, composer):
    """Return the config keys that an option such as ``optimizer=agda`` sets in its group."""
    config = composer.compose([option] if option else [])
    group = option.partition("=")[0]
    found = flatten(config[group]) if option else flatten(config)
    return sorted(key for key in found if "presets" not in key)


if __name__ == "__main__":
    torch.save({name: first_half(name) for name in ARGUMENTS}, HERE / "checkpoints.pt")
    saved, composer = torch.load(HERE / "checkpoints.pt"), Composer()
    options = [f"{f.parent.name}={f.stem}" for f in sorted(CONF.glob("*/*.yaml"))]
    with tempfile.TemporaryDirectory() as folder:
        results = {
            "resumed": {name: second_half(name, saved[name]) for name in ARGUMENTS},
            "scores": sweep(folder),
            "names": names(),
            "options": options,
            "keys": {
                option: keys(option, composer)
                for option in ["", *options]
                if option.startswith(("problem", "optimizer")) or not option
            },
        }
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in results.items()]
    (HERE / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
