"""Instances move a problem, and leave nothing to gain from its origin, its axes or its start."""

import numpy as np
import pytest
import torch
from support import own_problem, sweep
from torch.func import grad

from ncpl.problems.forsaken import Forsaken
from ncpl.problems.instances import instance_of
from ncpl.problems.matrix_game import MatrixGame
from ncpl.problems.quadratic import Quadratic
from ncpl.search.ladder import Ladder, area

NETWORK = """
    def start(self, seed):
        self.net = nn.Linear(2, 2)
        return self.net, {"a": torch.randn(1), "b": torch.randn(())}

    def predict(self, x, sample):
        return self.net(sample)

    def objective(self, x, y, sample):
        return (x * x).sum() + x[0] * y["a"].sum() + x[1] * y["b"] - y["a"].sum() ** 2 - y["b"] ** 2

    def metrics(self, x, y):
        return {"size": x.weight.square().sum() + y["b"] ** 2}
"""


def scores(store, *overrides):
    """Return the arena's score of each setting, on three seeds of the separating quadratic."""
    runs = sweep(store, "problem=separating", "gradient_calls=60", "seed=0,1,2", *overrides)
    steps = [
        Ladder("distance", 10, 1e-3).steps_to(
            {name: column.to_numpy() for name, column in run.history.items()},
            np.array(run.status != "completed"),
        )
        for run in runs
    ]
    return area(2 * np.array(steps), 60).reshape(-1, 3).mean(1)


def test_weight_decay_and_a_jump_to_the_origin_gain_nothing(store):
    def tried(kind):
        method = "optimizer=agda", f"instance={kind}"
        (plain,) = scores(store, *method, "optimizer.tau1=0.17", "optimizer.tau2=1.9")
        # With a stepsize times a weight decay of 1, each step is a jump to the origin.
        steps = "optimizer.tau1=0.1", "optimizer.tau2=0.1", "optimizer.weight_decay=3,10"
        return plain, scores(store, *method, *steps)

    plain, decayed = tried("none")
    assert min(decayed) > plain > 0
    plain, decayed = tried("rotated")
    assert max(decayed) < plain


def test_a_rotation_changes_the_score_of_adam_and_not_that_of_agda(store):
    agda = "optimizer=agda", "optimizer.tau1=0.17", "optimizer.tau2=1.9"
    adam = "optimizer=adam", "optimizer.lr=0.1", "optimizer.lr_y=0.9"
    shifted, rotated = (
        [scores(store, *method, f"instance={kind}")[0] for method in (agda, adam)]
        for kind in ("shifted", "rotated")
    )
    assert rotated[0] == pytest.approx(shifted[0], abs=1e-9)
    assert rotated[0] > 0.01
    assert rotated[1] != pytest.approx(shifted[1], rel=0.01)


def test_neither_the_start_nor_the_origin_is_always_equally_far_from_the_solution():
    starts, solutions = [], []
    for _ in range(20):
        problem = instance_of(Quadratic(), "shifted")
        x, _ = problem.start(0)
        slope = grad(problem.primal)(x)  # Φ is a quarter of the squared distance.
        starts.append(abs(float(slope)))
        solutions.append(abs(float(x - 2 * slope)))
    assert max(starts) > 1.3 * min(starts)
    assert max(solutions) > 1.5 * min(solutions) > 5
    assert not problem.defines("proximal_gap")


@pytest.mark.parametrize("own", [Forsaken(), MatrixGame(n=4)], ids=["box", "simplex"])
def test_the_constraints_move_along_and_keep_their_axes(own):
    problem = instance_of(own, "rotated")
    x, y = problem.start(20)
    torch.testing.assert_close((problem.project_x(x), problem.project_y(y)), (x, y))
    assert x.norm() > 3
    far = 100 * torch.eye(len(x))[0]
    width = problem.project_x(x + far) - problem.project_x(x - far)
    assert float(width[0]) == pytest.approx(3 if isinstance(own, Forsaken) else 1, abs=1e-4)


def test_a_users_network_and_dict_are_moved_too(store, tmp_path):
    words = "problem=own", "optimizer=agda", "seed=0,1", "instance=shifted,rotated"
    runs = sweep(store, *words, config_dir=own_problem(tmp_path, NETWORK))
    by_kind = {(run.settings["instance"], run.seed): run for run in runs}
    for seed in (0, 1):
        shifted, rotated = by_kind["shifted", seed], by_kind["rotated", seed]
        np.testing.assert_allclose(shifted.history["size"], rotated.history["size"], rtol=1e-9)
        assert shifted.history["size"].iloc[-1] < shifted.history["size"][0]
        assert not np.allclose(shifted.final["x"], rotated.final["x"])
