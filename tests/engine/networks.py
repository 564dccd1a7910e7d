"""Kinds of network and objective, written as users write them, and a plain loop over each."""

import copy
import random
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F
from torch.utils.checkpoint import checkpoint

from ncpl.engine.plain.seeding import stream
from ncpl.problems import Problem


class Cube(torch.autograd.Function):
    @staticmethod
    def forward(ctx, u):
        ctx.save_for_backward(u)
        return u + u**3 / 10

    @staticmethod
    def backward(ctx, grad):
        return grad * (1 + 0.5 * ctx.saved_tensors[0] ** 2)  # Not the true derivative.


class Call(nn.Module):
    def __init__(self, function, **members):
        super().__init__()
        self.function = function
        for name, member in members.items():
            setattr(self, name, member)

    def forward(self, u):
        return self.function(self, u)


class Centre(nn.Module):
    """Rebinds one buffer and writes to another."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(4))
        self.register_buffer("count", torch.tensor(0))

    def forward(self, u):
        self.mean = 0.9 * self.mean + 0.1 * u.detach().mean(0)
        self.count += 1
        return u - self.mean / self.count


def tied():
    first, second = nn.Linear(4, 4), nn.Linear(4, 4)
    second.weight = first.weight
    return nn.Sequential(first, nn.Tanh(), second)


def twice():
    layer = nn.Linear(4, 4)
    return nn.Sequential(layer, nn.Tanh(), layer)


def hooked():
    layer = nn.Linear(4, 4)
    layer.weight.register_hook(torch.triu)
    return layer


def by_column(module, u):
    filled = torch.zeros(len(u), 4)
    for i in range(4):
        filled[:, i] = u[:, : i + 1].sum(1)
    return filled * (1 + F.one_hot(u.argmax(1), 4))


def image(*layers):
    return nn.Sequential(nn.Unflatten(1, (1, 2, 2)), *layers, nn.Flatten())


#: The middle of the generator, from 4 units to 4.
LAYERS = {
    "plain": nn.Identity,
    "batchnorm": lambda: nn.BatchNorm1d(4),
    "layernorm": lambda: nn.LayerNorm(4),
    "spectral": lambda: nn.utils.spectral_norm(nn.Linear(4, 4)),
    "parametrized": lambda: nn.utils.parametrizations.spectral_norm(nn.Linear(4, 4)),
    "frozen": lambda: nn.Linear(4, 4).requires_grad_(False),
    "twice": twice,
    "tied": tied,
    "dropout": lambda: nn.Sequential(nn.Dropout(0.3), nn.LeakyReLU(0.2, inplace=True)),
    "lstm": lambda: Call(lambda m, u: m.rnn(u.T[..., None])[0][-1], rnn=nn.LSTM(1, 4)),
    "convolution": lambda: image(
        nn.ConvTranspose2d(1, 2, 2), nn.BatchNorm2d(2), nn.ReLU(True), nn.Conv2d(2, 1, 2)
    ),
    "embedding": lambda: Call(
        lambda m, u: u * m.table((u[:, 0] > 0).long()), table=nn.Embedding(2, 4)
    ),
    "function": lambda: Call(lambda m, u: Cube.apply(u)),
    "by_column": lambda: Call(by_column),
    "own_buffers": Centre,
    "attribute": lambda: Call(lambda m, u: (u @ m.features).sin(), features=torch.randn(4, 4)),
    "unused": lambda: Call(lambda m, u: u, spare=nn.Linear(2, 2)),
    "recomputed": lambda: Call(
        lambda m, u: checkpoint(m.layer, u, use_reentrant=False), layer=nn.Linear(4, 4)
    ),
    "number_by_seed": lambda: Call(lambda m, u: m.scale * u, scale=random.random()),
    "cumulative": lambda: nn.BatchNorm1d(4, momentum=None),
    "hook": hooked,
}
OBJECTIVES = ["penalty", "two_losses", "target", "cursor", "anneal", "numpy", "generator", "tolist"]
KINDS = [*LAYERS, *OBJECTIVES]
#: Why each of these steps one run at a time.
ALONE = {
    "number_by_seed": r"reads x.1.scale, which differs from seed to seed \(networks.py, line",
    "cumulative": r"BatchNorm.forward \(networks.py, line \d+\) needs a tensor's value",
    "anneal": r"changes self.calls \(networks.py, line",
    "numpy": r"NumPy's random generator \(networks.py, line",
    "generator": r"changes self.rng \(networks.py, line",
    "tolist": r"tolist .* \(networks.py, line",
}


@dataclass
class GAN(Problem):
    kind: str

    block = 4

    def __post_init__(self):
        super().__post_init__()
        self.data, self.position, self.calls = torch.randn(40, 2) + 1, 0, 0
        self.rng = np.random.default_rng(5)

    def start(self, seed):
        middle = LAYERS.get(self.kind, nn.Identity)()
        self.target = (torch.randn(2), 0.5)
        generator = nn.Sequential(nn.Linear(2, 4), middle, nn.Tanh(), nn.Linear(4, 2))
        return generator, nn.Sequential(nn.Linear(2, 4), nn.Tanh(), nn.Linear(4, 1))

    def sample(self, count):
        rows = torch.randint(40, (count, 8))
        if self.kind == "cursor":
            rows = (self.position + torch.arange(count * 8).view(count, 8)) % 40
            self.position += 7 + int(self.rng.integers(3))
        return {"z": torch.tensor(np.random.randn(count, 8, 2)), "rows": rows}

    def objective(self, x, y, sample):
        real, fake = self.data[sample["rows"]], x(sample["z"])
        if self.kind == "target":
            real = real + self.target[1] * self.target[0]
        elif self.kind == "anneal":
            self.calls += 1
            real = real * min(1, self.calls / 15)
        elif self.kind == "numpy":
            real = real + torch.tensor(np.random.randn(8, 2)) * random.random()
        elif self.kind == "generator":
            real = real + torch.tensor(self.rng.normal(size=(8, 2)))
        elif self.kind == "tolist" and fake.tolist()[0][0] > 0.6:
            real = -real
        if self.kind == "two_losses":
            return F.softplus(-y(fake)).mean(), (F.softplus(y(fake)) + F.softplus(-y(real))).mean()
        value = y(real).mean() - y(fake).mean()
        if self.kind == "penalty":
            share = torch.rand(8, 1)
            point = (share * real + (1 - share) * fake).detach().requires_grad_()
            (slope,) = torch.autograd.grad(y(point).sum(), point, create_graph=True)
            value = value - (slope.norm(dim=1) - 1).square().mean()
        return value

    def metrics(self, x, y):
        points = torch.linspace(4, 6, 20).view(10, 2)
        in_training = y(x(points)).square().mean()
        x.eval()  # And never back.
        return {"train": in_training, "eval": x(points).mean()}

    def summary(self, x, y):
        return {"closing": x.eval()(torch.ones(3, 2)).sum().item()}


def seeded(seed):
    torch.default_generator.manual_seed(seed)
    np.random.seed((seed ^ seed >> 32) % 2**32)
    random.seed(seed)


def plain_loop(kind, seed, lr, steps):
    """Alternating Adam by torch.optim. Only the seeds are ncpl's. Returns weights and rows."""
    seeded(0)
    problem = GAN(kind)
    seeded(seed)
    x, y = problem.start(seed)
    turns = [torch.optim.Adam(net.parameters(), lr, eps=1e-3) for net in (x, y)]
    rows = []
    for step in range(steps + 1):
        if step % 4 == 0:
            seeded(stream(seed, "sample", 0, step // 4))
            block = problem.sample(4)
        sample = {name: values[step % 4] for name, values in block.items()}
        final = {
            f"{n}.{k}": t.clone()
            for n, m in zip("xy", (x, y), strict=True)
            for k, t in m.state_dict().items()
        }
        seeded(stream(seed, "metrics", step))
        with torch.no_grad():
            row = {name: float(value) for name, value in problem.metrics(twin(x), y).items()}
            closing = problem.summary(twin(x), y)
        seeded(stream(seed, "objective", step))
        for index, optimizer in enumerate(turns):
            value = problem.objective(x, y, sample)
            optimizer.zero_grad()
            (value if isinstance(value, tuple) else (value, -value))[index].backward()
            grads = [p.grad for p in optimizer.param_groups[0]["params"] if p.grad is not None]
            row[f"grad_{'xy'[index]}_norm"] = float(nn.utils.get_total_norm(grads))
            optimizer.step()
        rows.append(row)
    return final, {name: [row[name] for row in rows] for name in rows[0]}, closing


def twin(module):
    computed = [t for m in module.modules() for t in vars(m).values() if torch.is_tensor(t)]
    return copy.deepcopy(module, {id(t): t.detach().clone() for t in computed})
