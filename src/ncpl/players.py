"""Rebuilds a stored run's trained players."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ncpl.config import instances
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.placement import Placement
from ncpl.engine.plain.players import Layout
from ncpl.errors import InputError, StoreError
from ncpl.provenance import archive, installing
from ncpl.provenance.code import Code
from ncpl.provenance.manifest import Survey
from ncpl.store import Run


def load_players(
    run: Run, last: bool = False, config_dir: str | Path | None = None
) -> tuple[Any, Any]:
    """Return (x, y) as the problem's ``start`` gives them, with the run's weights and buffers.

    They are on the CPU, and modules are in eval mode. Unless ``last``, they hold the weights of
    the best step under ``score_at=best``, or else the run's drawn or averaged output. This runs the
    problem's code, and takes it from the store if it has moved or changed, so use it only on stores
    that you trust. ``config_dir`` says where a moved project lies now.
    """
    if run.status == "failed":
        raise InputError(f"Run {run.id} failed, so it has no players. See its traceback.")
    config = dict(run.config)
    if config_dir is not None:
        config["config_dir"] = str(config_dir)
    placement = Placement("cpu", getattr(torch, config["hardware"]["precision"]))
    with _code_of(run, config):
        return _players(Model(instances.problem(config), run.seed, placement), run, last)


@contextlib.contextmanager
def _code_of(run: Run, config: dict[str, Any]) -> Iterator[None]:
    """Let a config mean the run's own problem: today's if that is the same, or else the store's."""
    kept, target = run.kept.get("problem", {}), config["problem"]["_target_"]
    subject = functools.partial(instances.subject, config, "problem")
    with contextlib.closing(Survey()) as survey, contextlib.ExitStack() as stack:
        is_same = survey.key_of(subject) == kept["key"] if kept else target.startswith("ncpl.")
        if not is_same and (code := _stored_code(run, config["config_dir"])):
            config["config_dir"] = None
            stack.enter_context(archive.importing(code))
            stack.enter_context(installing.borrowing(code, subject))
        elif not is_same:
            fault = f"{target} or ncpl has changed since run {run.id}, whose code the store lacks."
            warnings.warn(fault, stacklevel=4)
        yield


def _stored_code(run: Run, config_dir: str | None) -> Code | None:
    """Return the store's copy of a problem's code, at home where its project's data now lie."""
    kept = run.kept.get("problem", {})
    home = kept.get("home", ".") if config_dir == run.config["config_dir"] else str(config_dir)
    try:
        code = archive.read(archive.folder_of(run.path.parents[1], kept.get("key", "")), home)
    except StoreError:
        return None
    return code if code.parcel else None


def _players(model: Model, run: Run, last: bool) -> tuple[Any, Any]:
    weights = {key: torch.tensor(array) for key, array in run.final.items()}
    outputs = {key: weights.pop(key) for key in list(weights) if key.startswith("output.")}
    best = {key: weights.pop(key) for key in list(weights) if key.startswith("best.")}
    if best and not last:
        weights = {key.removeprefix("best."): tensor for key, tensor in best.items()}
    elif not last:
        weights |= {key.removeprefix("output."): tensor for key, tensor in outputs.items()}
    _restore_attributes(model, weights)
    return _filled(model, model.x, weights, run), _filled(model, model.y, weights, run)


def _restore_attributes(model: Model, weights: dict[str, Tensor]) -> None:
    """Take out of ``weights`` the modules' plain attributes that training changed, and set them."""
    held, others = model.snapshot().values, {"x", "y", *model.fixed()}
    others |= {f"{own.name}.{name}" for own in (model.x, model.y) for name in own.shapes}
    paths = [path for path in weights if path in held and path not in others]
    model.install({path: _as_held(weights.pop(path), held[path]) for path in paths})


def _as_held(stored: Tensor, first: Any) -> Any:
    """Return a stored attribute as a number, if it started as one and still is."""
    if stored.ndim or type(first) not in (bool, int, float):
        return stored
    return type(first)(stored) if float(stored).is_integer() else float(stored)


def _filled(model: Model, layout: Layout, weights: dict[str, Tensor], run: Run) -> Any:
    own = {k.partition(".")[2]: t for k, t in weights.items() if k.split(".")[0] == layout.name}
    fixed = layout.fixed()
    expected = layout.shapes | {name: tensor.shape for name, tensor in fixed.items()}
    for name in sorted(own.keys() | expected.keys()):
        if name not in own or own[name].shape != expected.get(name):
            raise InputError(
                f"Run {run.id} does not fit what start returns now: {layout.name}.{name} differs. "
                "Use the version of the problem that made the run, or read run.final."
            )
    for name, tensor in fixed.items():
        tensor.data = own[name]
    trained = [own[name] for name in layout.shapes]
    return (
        layout.player(trained) if layout.module is None else model.bind(layout, trained)[0].eval()
    )
