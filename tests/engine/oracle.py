"""A plain loop over a problem and a rule, written from the manual. It imports nothing of ncpl's."""

import copy
import hashlib
import random
import re
from typing import NamedTuple

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode


class Outcome(NamedTuple):
    final: dict
    #: Each metric, before each step and after the last.
    history: dict
    diverged_at: int | None


def seeded(seed):
    torch.default_generator.manual_seed(seed)
    np.random.seed((seed ^ seed >> 32) % 2**32)
    random.seed(seed)


def stream(*place):
    return int.from_bytes(hashlib.blake2b(repr(place).encode(), digest_size=7).digest())


def rounded(tensor, dtype):
    return tensor.to(dtype) if tensor.is_floating_point() else tensor


class Player:
    """``own`` is what the problem's methods are given: a tensor, a dict of them or a module."""

    def __init__(self, own, dtype, rule, init, project):
        self.rule, self.project = rule, project
        if isinstance(own, torch.nn.Module):
            self.own, self.named = own, own.state_dict(keep_vars=True)
            self.tensors = list(own.parameters())
        else:
            given = own if isinstance(own, dict) else {"": own}
            self.named = {k: w.to(dtype, copy=True).requires_grad_() for k, w in given.items()}
            self.own, self.tensors = self.named.get("", self.named), list(self.named.values())
        self.states = [init(w.detach().clone()) for w in self.tensors]

    def gradient(self, loss):
        trained = [w for w in self.tensors if w.requires_grad]
        found = torch.autograd.grad(loss, trained, retain_graph=True, allow_unused=True)
        by_tensor = dict(zip(trained, found, strict=True))
        return [g if g is None else g.clone() for g in map(by_tensor.get, self.tensors)]

    def move(self, update, *args):
        for i, (w, state) in enumerate(zip(self.tensors, self.states, strict=True)):
            own = [arg[i] if isinstance(arg, list) else arg for arg in args]
            if all(value is not None for value in own):
                new, changes = update(self.rule, w.detach().clone(), state, *own)
                w.copy_(new)
                state.update(changes)
        if self.project:
            inside = self.project(self.own)
            for key, w in self.named.items():
                w.copy_(inside[key] if key else inside)

    def values(self, name):
        return {f"{name}.{key}".rstrip("."): w.detach().clone() for key, w in self.named.items()}


class Game:
    def __init__(self, problem, rule, seed, dtype):
        self.problem, self.seed, self.dtype, self.blocks = problem, seed, dtype, {}
        seeded(seed)
        x, y = problem.start(seed)
        torch.set_default_dtype(dtype)
        defined = vars(type(problem))
        self.x = Player(x, dtype, rule, rule.init_x, "project_x" in defined and problem.project_x)
        self.y = Player(y, dtype, rule, rule.init_y, "project_y" in defined and problem.project_y)
        self.shared = rule.init_shared(torch.zeros(()))

    def begin(self, step):
        self.step, self.turns, self.first, self.losses = step, {"x": 0, "y": 0}, {}, {}
        self.sample(0)
        seeded(stream(self.seed, "objective", step))

    def sample(self, slot):
        block, offset = divmod(self.step, self.problem.block)
        if (slot, block) not in self.blocks:
            with torch.random.fork_rng([]):
                seeded(stream(self.seed, "sample", slot, block))
                torch.set_default_dtype(torch.float64)
                self.blocks[slot, block] = self.problem.sample(self.problem.block)
                torch.set_default_dtype(self.dtype)
        return rounded(self.blocks[slot, block][offset], self.dtype)

    def gradients(self, players):
        (slot,) = {self.turns[name] for name in players}
        with torch.enable_grad():
            value = self.problem.objective(self.x.own, self.y.own, self.sample(slot))
            loss_x, loss_y = value if isinstance(value, tuple) else (value, -value)
            ascended = {"x": loss_x, "y": -loss_y}
            found = [getattr(self, name).gradient(ascended[name]) for name in players]
        for name, gradient in zip(players, found, strict=True):
            self.turns[name] += 1
            self.first.setdefault(name, self.norm(gradient))
            self.losses[name] = (loss_x if name == "x" else loss_y).detach()
        return found

    def grad_x(self):
        return self.gradients("x")[0]

    def grad_y(self):
        return self.gradients("y")[0]

    def grads(self):
        return self.gradients("xy")

    def loss(self, player):
        return self.losses[player]

    def norm(self, values):
        return sum((g * g).sum() for g in values if g is not None).sqrt()


def plain_loop(make, rule, seed, steps, dtype=torch.float64, diverge_above=1e12):
    """A run ends where it stands when the first gradient of a step is too large, or NaN."""
    rule, before, history = copy.copy(rule), torch.get_default_dtype(), {}
    try:
        torch.set_default_dtype(torch.float64)
        torch.set_grad_enabled(False)
        seeded(0)
        game = Game(make(), rule, seed, dtype)
        for step in range(steps + 1):
            final = game.x.values("x") | game.y.values("y")
            for name, value in game.problem.metrics(game.x.own, game.y.own).items():
                history.setdefault(name, []).append(value.item())
            if isinstance(game.x.own, torch.nn.Module):
                game.x.own.train()
            rule.iteration = torch.tensor(step, dtype=torch.float64)
            game.begin(step)
            rule.step(game)
            if not all(norm <= diverge_above for norm in game.first.values()):
                return Outcome(final, history, step)
        return Outcome(final, history, None)
    finally:
        torch.set_default_dtype(before)
        torch.set_grad_enabled(True)


#: Processors and libraries may differ in the last digit of these, and of their gradients.
INEXACT = """exp expm1 log log1p tanh sin cos sigmoid softplus silu gelu elu logaddexp hypot pow
reciprocal _softmax _log_softmax logsumexp log_sigmoid linalg_vector_norm std var native_layer_norm
lerp addcmul addcdiv mm mv dot addmm cumsum prod rsqrt"""


class OtherRounding(TorchDispatchMode):
    """Rounds as another processor might: sums in another order, and functions a digit off.

    Equal entries stay equal, and what is exact in any order stays exact.
    """

    def __init__(self, seed):
        super().__init__()
        self.random = random.Random(seed)

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        result = func(*args, **kwargs)
        if name in ("sum", "mean") and args[0].is_floating_point() and args[0].numel() > 1:
            dims = args[1] if args[1:] and args[1] else range(args[0].ndim)
            terms = list(args[0].movedim([*dims], [*range(len(dims))]).flatten(0, len(dims) - 1))
            total = sum(self.random.sample(terms, len(terms))).reshape(result.shape)
            return total / len(terms) if name == "mean" else total
        if re.sub("_backward.*|_forward", "", name) in INEXACT.split() or "alpha" in kwargs:
            return tuple(map(self.off, result)) if isinstance(result, tuple) else self.off(result)
        return result

    def off(self, result):
        if result is None or not result.is_floating_point():
            return result
        further = result.nextafter(result * self.random.choice([0, 1, 2]))
        return result.where(result == result.round(), further)
