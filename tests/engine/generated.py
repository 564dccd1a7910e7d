"""Writes random programs as a user might: a problem in torch, and a rule in torch and Python."""

import textwrap

# The problem. w is a matrix of 2 by 3, as are v, which repeats y, and the sample s.

STARTS = [
    "torch.randn(2, 3)",
    "torch.randn(2, 3)",
    "torch.full((2, 3), 0.1)",
    "torch.zeros(2, 3)",
    "torch.randint(-2, 3, (2, 3)) / 2",
    "torch.randn(2, 1).expand(2, 3).clone()",
    "torch.tensor([[0.1, 0.1, 0.101], [0.3, -0.3, 0.0]])",
]
#: By precision: near underflow, and where a square or an exponential underflows or overflows.
SIZES = {
    "float32": [1e-41, 1e-37, 1e-22, 1e-8, 85.0, 1e9, 1e18, 1e30],
    "float64": [1e-315, 1e-306, 1e-160, 1e-17, 705.0, 1e9, 1e152, 1e300],
}
SAMPLES = [
    "torch.randn(count, 2, 3)",
    "torch.rand(count, 2, 3)",
    "torch.randint(-1, 2, (count, 2, 3)) * 0.1",
    "torch.randn(count, 1, 1).repeat(1, 2, 3)",
    "torch.full((count, 2, 3), 0.3)",
]
ENTRYWISE = """{0}.abs(); {0}.relu(); {0}.tanh(); {0}.sigmoid(); {0}.sin(); {0}.square();
(-{0}).exp(); {0}.abs().sqrt(); F.silu({0}); F.gelu({0}); ({0} - {0}.mean()); {0}.expm1();
{0}.clamp(-0.1, 0.1); {0}.clamp(min=0); F.softplus({0}); F.leaky_relu({0}); F.logsigmoid({0});
{0}.abs().log1p(); ({0}.square() + 1e-30).sqrt(); {0}.abs().pow(1.5); {0}.sign(); {0}.round();
{0}.softmax(1); {0}.log_softmax(1); {0}.sort(1).values; {0}.cumsum(1); {0}.flip(1); F.elu({0});
F.normalize({0}); F.layer_norm({0}, [3]); F.dropout({0}, 0.25); ({0} * 1e-30 * 1e30); {0}.detach();
({0} + {1}); ({0} - {1}); ({0} * {1}); ({0} * {1}); ({0} / (1 + {1}.abs())); {0}.maximum({1});
torch.where({0} > {1}, {0}, 0.5 * {1}); torch.where({0} == {1}, {0}, 0.0); {0}.hypot({1} + 1);
{0}.logaddexp({1}); {0}.lerp({1}, 0.3); {0}.gather(1, {1}.argsort(1)); ({0} @ {1}.T @ {1} / 6);
F.smooth_l1_loss({0}, {1}, reduction="none"); F.huber_loss({0}, {1}, reduction="none")"""
OF_ROWS = """{0}.sum(1); {0}.mean(1); {0}.std(1); {0}.var(1); {0}.norm(dim=1); {0}.norm(1, 1);
{0}.amax(1); {0}.min(1).values; {0}.logsumexp(1); {0}.topk(2).values.sum(1); ({0} * {1}).sum(1);
{0}.median(1).values; {0}.prod(1); F.cosine_similarity({0}, {1}); {0} @ {1}[0];
F.cross_entropy({0}, {1}.argmax(1), reduction="none")"""
COUPLINGS = [
    "(w * v).mean()",
    "0.35 * w.sum() + y[0]",
    "(w * v).sum() - y @ y / 2",
    "100 * y @ s[0]",
]
PROJECTIONS_OF_X = [
    "{key: w.clamp(min=0.1) for key, w in x.items()}",
    "{key: w.clamp(-0.5, 0.5) for key, w in x.items()}",
    "{key: w / w.norm().clamp(min=1) for key, w in x.items()}",
]
PROJECTIONS_OF_Y = [
    "return y.clamp(min=0)",
    "return y.abs() / y.abs().sum()",
    """u = y.sort(descending=True).values
c = (u.cumsum(0) - 1) / torch.arange(1, 4)
rho = ((u > c).sum() - 1).clamp(min=0)
return (y - c[rho]).clamp(min=0)""",
]

PROBLEM = """\
import math
from dataclasses import dataclass

import torch
from torch.nn import functional as F

from ncpl.optim.rules import Rule
from ncpl.problems import Problem


@dataclass
class Game(Problem):
    block = 5

    def start(self, seed):
        x = {{"w": {start} * {size}, "b": torch.tensor({size})}}
        return x, {start_y}

    def sample(self, count):
        return {sample}

    def objective(self, x, y, s):
        w, v = x["w"], y.expand(2, 3)
        f = {coupling} + x["b"] * s[0, 0] + {term}.sum()
        return {losses}

    def metrics(self, x, y):
        w, v, s = x["w"], y.expand(2, 3), x["b"].expand(2, 3)
        return {{"corner": w[0, 0], "term": {metric}[1, 2]}}
{projections}"""

# The rule. In a step's numbers, n counts the moves, k is an int and r is a float.

NUMBERS = "self.beta self.frac self.every n n k r 2 0.1".split()  # noqa: SIM905
ARITHMETIC = """({0} + {1}); ({0} - {1}); ({0} * {1}); ({0} / (1 + abs({1}))); ({0} / 3); (-{0});
(1 - self.beta) * 1e7; (1 - self.beta ** n); (1 / n); (n // 3); ({0} % 7); ({0} // 2); 0.5 ** n;
abs({0}) ** 0.5; (n % self.every == 0); (n < self.frac * 50); ({0} > {1}); (n * self.frac >= 1);
({0} * 1e-50 * 1e50); ({0} * 1e45 / 1e45); ({0} + 1e-9 - {0}) * 1e9; (self.iteration * self.frac);
(self.iteration < self.frac * 50); (self.iteration + 1).sqrt(); ({0} / (n - 7)); (2 ** -n);
({0} // 0.1); ({0} % 0.3); (n - 5.5 * self.beta) ** 2; ((n > 2) + (n > 4)); (k / n); (r > 1e-45)"""
#: These cannot be traced, or not always.
BRANCHING = """min({0}, {1}); max({0}, 1); math.sqrt(abs({0})); math.cos(n); int(self.frac * 50);
round(self.frac * n); ({0} if n % 2 else {1}); (2 if self.iteration % self.every == 0 else 1);
(1 if self.iteration < self.frac * 50 else 3); float({0})"""
NEXT_K = """k + 1; 2 * k; 1000 * k + 1; k * k + 1 if n < 9 else k; (1103515245 * k + 12345) % 2**31;
(6364136223846793005 * k + 1) % 2**64; k - 7; k + n // 2; -k; k + 0.5"""
NEXT_R = "r * self.beta; r + self.frac; r * 1e-3; r * 1e3; 1 / (1 + r); r + 1e-9; r + g.abs().max()"
#: Each makes a direction d of the gradient g, with m and q from the state.
DIRECTIONS = """d = g; d = g; d = g.sign(); d = g / (g.norm() + 1e-30); d = g.clamp(-1, 1);
d = m = self.beta * m + g; d = m = m + (1 - self.beta) * (g - m); d, m = 2 * g - m, g;
d = g * (g.abs() == g.abs().max()); d = g - g.mean(); d = q.mul_(self.beta).add_(g);
d = q = q.lerp(g, self.frac); d = torch.where(g * m > 0, g, g / 2) + (m := g) * 0;
q = q + g * g\nd = g / (q.sqrt() + 1e-20); q = q.maximum(g.abs())\nd = g / q.clamp(min=1e-40);
q = self.beta * q + (1 - self.beta) * g * g\nd = g / ((q / (1 - self.beta**n)).sqrt() + 1e-8)"""
MOVES = """w = w + lr * d; w = w + lr * d; w += lr * d; lr *= 0.5\nw = w + d * lr;
w = w * (lr * d).exp(); w = w * (lr * d).exp()\nw = w / w.abs().sum();
w = (1 - lr * self.frac) * w + lr * d; w = w + lr * d\nw = w.sign() * (w.abs() - abs(lr)).relu();
w = w.add(d, alpha=lr); w = w + (lr * d).clamp(-self.frac, self.frac); w = w + lr / (1 + d * d) * d;
w = w + torch.where(d.abs() > self.frac, lr, 0.0) * d.sign() * d.abs() ** self.beta"""
STEPS = """game.x.move(Method.move_x, game.grad_x())\ngame.y.move(Method.move_y, game.grad_y());
game.y.move(Method.move_y, game.grad_y())\ngame.x.move(Method.move_x, game.grad_x());
gx, gy = game.grads()\ngame.x.move(Method.move_x, gx)\ngame.y.move(Method.move_y, gy);
for _ in range(2):\n    game.y.move(Method.move_y, game.grad_y())
game.x.move(Method.move_x, game.grad_x());
game.x.move(Method.move_x, game.grad_x())\ngy = game.grad_y()
if self.iteration % self.every == 0:\n    game.y.move(Method.move_y, gy);
x, y = [w.clone() for w in game.x.tensors], [w.clone() for w in game.y.tensors]
for _ in range(2):\n    gx, gy = game.grads()
    game.x.move(Method.restart, x, gx, -1)\n    game.y.move(Method.restart, y, gy, 1);
gx, gy = game.grads()\ntotal = game.shared["total"] = game.shared["total"] + game.norm(gx)
game.x.move(Method.move_x, [g / (1 + total) for g in gx])\ngame.y.move(Method.move_y, gy);
gx, gy = game.grads()\ncount = game.shared["count"] = game.shared["count"] + 1
size = game.loss("x").abs().clamp(max=1) / count
game.x.move(Method.move_x, [g * size for g in gx])\ngame.y.move(Method.move_y, gy)"""

UPDATE = """
    def move_{player}(self, w, state, g):
        n, k, r, m, q = state["n"] + 1, state["k"], state["r"], state["m"], state["q"]
        k, r = {next_k}, {next_r}
        a = {number} * 1.0
        lr = {sign}self.{tau} * (1 + a / (2 + 2 * abs(a)))
{body}
        return w, {{"n": n, "k": k, "r": r, "m": m, "q": q}}
"""
RULE = """

@dataclass(kw_only=True)
class Method(Rule):
    tau1: float
    tau2: float
    beta: float
    frac: float
    every: int = 3

    def init_x(self, w):
        return {{"n": 0, "k": {k}, "r": 1.0, "m": {m}, "q": torch.zeros_like(w)}}

    init_y = init_x

    def init_shared(self, zero):
        return {{"total": {zero}, "count": 0}}
{updates}
    def restart(self, w, state, origin, g, sign):
        return (self.move_x if sign < 0 else self.move_y)(origin.clone(), state, g)

    def step(self, game):
{step}
"""


def one_of(rng, table):
    """Pick from a list, or from a text whose entries end with semicolons."""
    return rng.choice(table.split(";") if isinstance(table, str) else table).strip()


def matrix(rng, depth):
    if not depth or rng.random() < 0.1:
        return rng.choice("wwwvs")
    parts = matrix(rng, depth - 1), matrix(rng, rng.randrange(depth))
    if rng.random() < 0.3:
        return f"({one_of(rng, OF_ROWS).format(*parts)})[:, None].expand(2, 3)"
    return one_of(rng, ENTRYWISE).format(*parts)


def number(rng, depth):
    if not depth:
        return rng.choice(NUMBERS)
    table = BRANCHING if rng.random() < 0.06 else ARITHMETIC
    return f"({one_of(rng, table).format(number(rng, depth - 1), number(rng, depth - 1))})"


def indented(text):
    return textwrap.indent(text, 8 * " ")


def problem(rng, precision):
    projections = ""
    if rng.random() < 0.4:
        projections += (
            f"\n    def project_x(self, x):\n        return {rng.choice(PROJECTIONS_OF_X)}\n"
        )
    if rng.random() < 0.4:
        projections += f"\n    def project_y(self, y):\n{indented(rng.choice(PROJECTIONS_OF_Y))}\n"
    return PROBLEM.format(
        start=rng.choice(STARTS),
        size=rng.choice(SIZES[precision]) if rng.random() < 0.35 else 1.0,
        start_y=rng.choice(["torch.full([3], 1 / 3)", f"({rng.choice(STARTS)})[1]"]),
        sample=rng.choice(SAMPLES),
        coupling=rng.choice(COUPLINGS),
        term=matrix(rng, rng.randint(1, 3)),
        losses=rng.choice(["f", "f", f"f, ({matrix(rng, 1)} - v * s).mean()"]),
        metric=matrix(rng, 1).replace("F.dropout", "torch.mul"),
        projections=projections,
    )


def rule(rng):
    def update(player, sign, tau):
        is_simple = rng.random() < 0.75
        return UPDATE.format(
            player=player,
            next_k="k + 1" if is_simple else one_of(rng, NEXT_K),
            next_r="r * self.beta" if is_simple else one_of(rng, NEXT_R),
            number=number(rng, rng.randint(0, 2)),
            sign=sign,
            tau=tau,
            body=indented(f"{one_of(rng, DIRECTIONS)}\n{one_of(rng, MOVES)}"),
        )

    return RULE.format(
        k=rng.choice([0, 1, 3, 2**40]),
        m=rng.choice(["torch.zeros_like(w)"] * 18 + ["0.0", "0"]),
        zero=rng.choice(["zero"] * 4 + ["0.0"]),
        updates=update("x", "-", "tau1") + update("y", "", "tau2"),
        step=indented(one_of(rng, STEPS)),
    )


def settings(rng):
    """Return the real fields of one run. Each frac * 50 is whole, or misses that by rounding."""
    return {
        "tau1": rng.choice([0.01, 0.1, 0.1, 0.5, 1e-7]),
        "tau2": rng.choice([0.01, 0.1, 0.3]),
        "beta": rng.choice([0.5, 0.9, 0.9999999]),
        "frac": rng.choice([0.1, 0.14, 0.2, 0.28, 0.3]),
    }
