"""Values that other people's code produced."""

import pytest
import torch

from ncpl.optim import TiAda


def players(*values):
    return (torch.tensor(w, dtype=torch.float64, requires_grad=True) for w in values)


# From the code of Li, Yang and He: ShawnLixx/time-scale_adaptive_minimax, f8aea02.
@pytest.mark.parametrize(
    ("ratio", "per_coordinate", "expected"),
    [(1, True, 3.43153), (2, False, 1.78176), (4, True, 1.31268), (8, False, 1.14062)],
)
def test_tiada_on_its_authors_quadratic(ratio, per_coordinate, expected):
    x, y = players(1.0, 0.01)
    optimizer = TiAda([x], [y], 0.2 / ratio, 0.2, per_coordinate=per_coordinate)
    for _ in range(4000):
        optimizer.step(lambda: x * (2 * y - 2 * x) - y * y / 2)
    assert x.item() == pytest.approx(expected, abs=5e-6)


def test_tiada_by_coordinate_on_mccormicks_function():
    x, y = players([1.0, -0.5], [0.3, 0.2])

    def f():
        return x.sum().sin() + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1 + x @ y - y @ y / 2

    optimizer = TiAda([x], [y], 1, 0.01, per_coordinate=True)
    for _ in range(100):
        optimizer.step(f)
    expected = [-0.579285878, -1.537148362, 0.081964400, -0.078500259]
    assert [*x.tolist(), *y.tolist()] == pytest.approx(expected, abs=1e-9)


def test_tiada_by_coordinate_stays_put_where_every_gradient_is_zero():
    x, y = players([0.0, 0.0], [0.0, 0.0])
    TiAda([x], [y], 1, 1, per_coordinate=True).step(lambda: x @ y)
    assert [*x.tolist(), *y.tolist()] == [0, 0, 0, 0]
