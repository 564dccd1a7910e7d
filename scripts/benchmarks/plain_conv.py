"""Group DRO with a conv net on Fashion-MNIST, as a plain script that knows nothing of ncpl."""

import argparse
import gzip
import hashlib
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot

FOLDER = Path("/usr/share/datasets/fashion-mnist")
BATCH, HELD_OUT = 64, 1000
Part = tuple[Tensor, Tensor]


def load(name: str, rows: np.ndarray) -> Part:
    """Return these rows of a file, as float32 images and their labels."""
    images, labels = (
        np.frombuffer(gzip.decompress((FOLDER / file).read_bytes()), np.uint8, offset=header)
        for file, header in (
            (f"{name}-images-idx3-ubyte.gz", 16),
            (f"{name}-labels-idx1-ubyte.gz", 8),
        )
    )
    pixels = torch.from_numpy(images.reshape(-1, 1, 28, 28)[rows]).float().div_(255)
    return pixels, torch.from_numpy(labels[rows]).long()


def parts(examples: int) -> tuple[Part, dict[str, Part]]:
    """Return the training images, which repeat after 59,000, and those that are held out."""
    held = np.arange(HELD_OUT)
    evaluated = {"validation": load("train", 59_000 + held), "test": load("t10k", held)}
    return load("train", np.arange(examples) % 59_000), evaluated


def network(dropout: float) -> nn.Module:
    return nn.Sequential(
        *(nn.Conv2d(1, 8, 3, padding=1), nn.BatchNorm2d(8), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Conv2d(8, 16, 3, padding=1), nn.BatchNorm2d(16), nn.ReLU(), nn.MaxPool2d(2)),
        *(nn.Flatten(), nn.Dropout(dropout), nn.Linear(16 * 7 * 7, 10)),
    )


def group_means(values: Tensor, labels: Tensor) -> Tensor:
    members = one_hot(labels, 10).to(values.dtype)
    return values @ members / members.sum(0).clamp(min=1)


def loss(net: nn.Module, weights: Tensor, data: Part, rows: Tensor) -> Tensor:
    images, labels = data[0][rows], data[1][rows]
    return weights @ group_means(cross_entropy(net(images), labels, reduction="none"), labels)


def project(weights: Tensor) -> Tensor:
    levels = (weights.sort(descending=True).values.cumsum(0) - 1) / torch.arange(1, 11).to(weights)
    return (weights - levels.max()).clamp(min=0)


@torch.no_grad()
def evaluate(net: nn.Module, held: dict[str, Part]) -> dict[str, Tensor]:
    net.eval()
    found = {
        name: group_means((net(images).argmax(1) == labels).float(), labels).min()
        for name, (images, labels) in held.items()
    }
    net.train()
    return found


def shuffled(examples: int, steps: int) -> Tensor:
    """Deal the rows as the manual says that a run of seed 0 does, so that the results compare."""
    epochs = []
    for epoch in range(steps * BATCH // examples + 1):
        digest = hashlib.blake2b(repr((0, "epoch", 0, epoch)).encode(), digest_size=7).digest()
        torch.manual_seed(int.from_bytes(digest))
        epochs.append(torch.randperm(examples))
    return torch.cat(epochs)[: steps * BATCH].view(steps, BATCH)


def main(steps: int, examples: int, adam: bool, dropout: float, out: Path) -> None:
    data, held = parts(examples)
    torch.manual_seed(0)
    torch.set_default_dtype(torch.float64)  # The precision in which a run draws its start.
    net = network(dropout).float()
    torch.set_default_dtype(torch.float32)
    weights = torch.full((10,), 0.1, requires_grad=True)
    descent: torch.optim.Optimizer = torch.optim.SGD(net.parameters(), 0.05)
    ascent: torch.optim.Optimizer = torch.optim.SGD([weights], 0.01, maximize=True)
    if adam:
        descent = torch.optim.Adam(net.parameters(), 1e-3, (0.5, 0.9))
        ascent = torch.optim.Adam([weights], 1e-3, (0.5, 0.9), maximize=True)
    history = [evaluate(net, held)]
    for step, rows in enumerate(shuffled(examples, steps), 1):
        for optimizer in (descent, ascent):
            optimizer.zero_grad()
            loss(net, weights, data, rows).backward(inputs=optimizer.param_groups[0]["params"])
            optimizer.step()
        weights.data = project(weights.data)
        if step % 100 == 0 or step == steps:
            history.append(evaluate(net, held))
    torch.save({"net": net.state_dict(), "weights": weights, "history": history}, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--examples", type=int, default=59_000)
    parser.add_argument("--adam", action="store_true")
    parser.add_argument("--dropout", type=float, default=0.0)
    torch.set_num_threads(1)
    main(**vars(parser.parse_args()))
