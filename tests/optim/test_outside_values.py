"""Values that other people's code produced."""

import pytest
import torch

from ncpl.optim import AGRAAL, FEG, AlexGDA, NeAda, TiAda


def players(*values):
    return (torch.tensor(w, dtype=torch.float64, requires_grad=True) for w in values)


def mccormick(x, y):
    return x.sum().sin() + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1 + x @ y - y @ y / 2


# From the code of Li, Yang and He: ShawnLixx/time-scale_adaptive_minimax, f8aea02.
@pytest.mark.parametrize(
    ("ratio", "per_coordinate", "expected"),
    [(2, False, 1.78176), (4, True, 1.31268)],
)
def test_tiada_on_its_authors_quadratic(ratio, per_coordinate, expected):
    x, y = players(1.0, 0.01)
    optimizer = TiAda([x], [y], 0.2 / ratio, 0.2, per_coordinate=per_coordinate)
    for _ in range(4000):
        optimizer.step(lambda: x * (2 * y - 2 * x) - y * y / 2)
    assert x.item() == pytest.approx(expected, abs=5e-6)


def test_tiada_by_coordinate_on_mccormicks_function():
    x, y = players([1.0, -0.5], [0.3, 0.2])
    optimizer = TiAda([x], [y], 1, 0.01, per_coordinate=True)
    for _ in range(100):
        optimizer.step(lambda: mccormick(x, y))
    expected = [-0.579285878, -1.537148362, 0.081964400, -0.078500259]
    assert [*x.tolist(), *y.tolist()] == pytest.approx(expected, abs=1e-9)


def test_tiada_by_coordinate_stays_put_where_every_gradient_is_zero():
    x, y = players([0.0, 0.0], [0.0, 0.0])
    TiAda([x], [y], 1, 1, per_coordinate=True).step(lambda: x @ y)
    assert [*x.tolist(), *y.tolist()] == [0, 0, 0, 0]


def test_neada_on_its_authors_quadratic():
    x, y = players(1.0, 0.01)
    optimizer = NeAda([x], [y], 0.1, 0.2, inner_rate=0.1)
    while optimizer.gradient_calls < 264:
        optimizer.step(lambda: x * (2 * y - 2 * x) - y * y / 2)
    assert (optimizer.gradient_calls, optimizer.counters) == (264, {"outer_steps": 60})
    assert [x.item(), y.item()] == pytest.approx([2.110008188801, 3.896216895917], abs=1e-11)


# From the code of Lee, Cho and Yun: HanseulJo/Alex-GDA, e8a912f.
def test_alex_gda_on_mccormicks_function():
    x, y = players([1.0, -0.5], [0.3, 0.2])
    optimizer = AlexGDA([x], [y], 0.02, 0.05, 2, 3)
    for _ in range(30):
        optimizer.step(lambda: mccormick(x, y))
    expected = [-0.123212943188, -0.996444907823, 0.184873313317, -0.619282474270]
    assert [*x.tolist(), *y.tolist()] == pytest.approx(expected, abs=1e-11)


# From Malitsky's code, with the first stepsize that it estimated: ymalitsky/graal, c0366e9.
def test_agraal_on_mccormicks_function_with_a_constraint():
    (x, y), first = players([1.0, -0.5], [0.3, 0.2]), 0.6219695674798696
    optimizer = AGRAAL([x], [y], first, first, project_y=lambda y: y.clamp(min=-0.4))
    for _ in range(20):
        optimizer.step(lambda: mccormick(x, y))
    expected = [-0.396683202970, -1.328055451255, -0.170655276002, -0.4]
    assert [*x.tolist(), *y.tolist()] == pytest.approx(expected, abs=1e-11)


# From the three MATLAB lines of FEG in TrueNobility303/RAIN, c88c755, evaluated with NumPy.
def test_feg_on_mccormicks_function():
    x, y = players([1.0, -0.5], [0.3, 0.2])
    optimizer = FEG([x], [y], 0.2, 0.2, rho=-0.05)
    for _ in range(30):
        optimizer.step(lambda: mccormick(x, y))
    expected = [-0.237759595877, -1.127136421104, -0.048687595496, -0.714622357655]
    assert [*x.tolist(), *y.tolist()] == pytest.approx(expected, abs=1e-11)
