"""A user's program, written against the third release (commit ae9d052). Never edit it to suit
a later one.

Run under that release, it wrote optimizers.pt.gz and results.json, which test_promises.py reads:

    PYTHONPATH=<checkout of ae9d052>/src python tests/released/third/program.py
"""

import functools
import gzip
import io
import json
import tempfile
import warnings
from pathlib import Path

import torch

import ncpl
from ncpl import optim

HERE = Path(__file__).resolve().parent
STEPS, ADAM = (0.05, 0.2), (0.01, (0.5, 0.9))
BOX = functools.partial(torch.clamp, min=-0.6, max=0.6)
#: Each optimizer's positional arguments after the two players, and its keywords.
OPTIMIZERS = {
    "AGDA": (STEPS, {"output": "ema", "ema_decay": 0.2, "schedule": "cosine", "total_steps": 20}),
    "ALSET": (STEPS, {"output": "average"}),
    "AdamGDA": (ADAM, {"clip": 0.5, "weight_decay": 0.1, "lr_y": 0.02}),
    "AlexGDA": (STEPS, {"project_y": BOX}),
    "CatalystAGDA": ((*STEPS, 2, 0.5, 0.9), {"output": "uniform", "seed": 1}),
    "CatalystEG": ((*STEPS, 2, 0.5, 0.9), {}),
    "DoublySmoothedGDA": ((*STEPS, 2, 1, 0.5, 0.7), {}),
    "EGPlus": (STEPS, {}),
    "ExtraAdam": (ADAM, {"schedule": "inverse_sqrt"}),
    "Extragradient": (STEPS, {"project_y": BOX}),
    "GDA": (STEPS, {"schedule": "linear", "total_steps": 20}),
    "LookaheadAGDA": ((*STEPS, 3), {}),
    "LookaheadAdam": (ADAM, {"k": 3}),
    "MultiGDA": ((*STEPS, 3), {}),
    "NeAda": (STEPS, {}),
    "OptimisticAdam": (ADAM, {}),
    "OptimisticGDA": (STEPS, {}),
    "RMSpropGDA": ((0.01,), {}),
    "SAPDPlus": ((*STEPS, 0.2), {}),
    "SGA": (STEPS, {"align": True}),
    "SmoothedAGDA": ((*STEPS, 2, 0.5), {"output": "uniform", "seed": 3, "project_y": BOX}),
    "SmoothedAdam": (ADAM, {"gamma": 0.5}),
    "SmoothedRMSprop": ((0.01,), {"gamma": 0.5, "order": "y_first"}),
    "SpiderGDA": ((*STEPS, 4), {}),
    "StocGDA": (STEPS, {}),
    "StormGDA": (STEPS, {}),
    "TiAda": (STEPS, {"per_coordinate": True}),
}
METHODS = (
    "adam,agda,alex_gda,alset,catalyst_agda,catalyst_eg,ds_gda,eg_plus,extra_adam,extragradient,"
    "gda,lookahead_adam,lookahead_agda,multi_gda,neada,optimistic_adam,optimistic_gda,rmsprop,"
    "sapd_plus,sga,smoothed_adam,smoothed_agda,smoothed_rmsprop,spider_gda,stoc_gda,storm_gda,"
    "tiada,torch_optim"
)


def make(name):
    """Return an optimizer and its parameters, one of which is complex."""
    w, b, y = (torch.tensor(v, dtype=torch.float64) for v in ([1, -0.5], 0.3, [0.2, 0.7]))
    c = torch.tensor([0.4 - 0.2j], dtype=torch.complex128)
    params = [tensor.requires_grad_() for tensor in (w, b, c, y)]
    arguments, keywords = OPTIMIZERS[name]
    groups = [{"params": [w, c]}, {"params": [b], "lr": 0.03}]
    return getattr(optim, name)(groups, [y], *arguments, **keywords), params


def train(optimizer, params):
    """Take six steps in a loop that freezes and clips. Return all that can be seen afterwards."""
    w, b, c, y = params

    def numbers():
        return torch.cat([w, b[None], c.real, c.imag, y]).tolist()

    with warnings.catch_warnings(action="ignore"):
        for step in range(6):
            b.requires_grad_(step != 2), y.requires_grad_(step != 3)
            optimizer.step(lambda: w @ y - y @ y / 2 + (w.sum() * b + (c * c).real.sum()).sin())
            w.data.clamp_(min=-0.52), y.data.clamp_(max=0.5)
        found = [*numbers(), optimizer.gradient_calls, *optimizer.counters.values()]
        if optimizer.param_groups[0]["output"] != "last":
            with optimizer.at_output():
                found += numbers()
    return found


def from_state_dict(name, checkpoint):
    """Go on with a new optimizer."""
    optimizer, params = make(name)
    with torch.no_grad():
        for param, saved in zip(params, checkpoint["params"], strict=True):
            param.copy_(saved)
    optimizer.load_state_dict(checkpoint["state_dict"])
    return train(optimizer, params)


def checkpoints():
    """Return, by name, the parameters after six steps, the state_dict and the whole optimizer."""
    file = io.BytesIO(gzip.decompress((HERE / "optimizers.pt.gz").read_bytes()))
    return torch.load(file, weights_only=False)


def sweep(store):
    """Run every method under noise, and return where each ends."""
    runs = ncpl.run(
        f"optimizer={METHODS}",
        ["problem=sine", "problem.sigma=0.1", "steps=12", "seed=7", "optimizer.schedule=cosine"],
        ["wandb.mode=disabled", "hardware.workers=0"],
        store=store,
    )
    return {
        run.config["optimizer"]["name"]: [*run.final["x"].flat, *run.final["y"].flat]
        for run in runs
    }


if __name__ == "__main__":
    saved, results, file = {}, {}, io.BytesIO()
    for name in OPTIMIZERS:
        optimizer, params = make(name)
        results[name] = [train(optimizer, params)]
        saved[name] = {"params": params, "state_dict": optimizer.state_dict(), "whole": optimizer}
    torch.save(saved, file)
    (HERE / "optimizers.pt.gz").write_bytes(gzip.compress(file.getvalue(), mtime=0))
    for name, checkpoint in saved.items():
        results[name].append(train(checkpoint["whole"], checkpoint["params"]))
    with tempfile.TemporaryDirectory() as folder:
        results["ends"] = sweep(folder)
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in results.items()]
    (HERE / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
