import shutil

import pytest
import torch
from scipy.stats import wasserstein_distance
from support import own_problem, sweep

import ncpl
from ncpl.config import instances
from ncpl.engine.plain.seeding import default_dtype
from ncpl.errors import InputError
from ncpl.problems.gan import sliced_wasserstein
from ncpl.problems.gan_ring import RingGAN

SHORT = ["steps=4", "rows=2"]


def test_a_shift_is_the_distance_along_it_and_order_is_none():
    points, across = torch.randn(50, 2), torch.eye(2)
    moved = points.flip(0) + torch.tensor([3.0, 0.0])
    expected = wasserstein_distance(points[:, 0], moved[:, 0])
    assert sliced_wasserstein(points, moved, across[:1]) == pytest.approx(expected)
    assert sliced_wasserstein(points, moved, across) == pytest.approx(expected / 2**0.5)


def test_modes_are_counted():
    with default_dtype(torch.float64):
        ring = RingGAN()
    for modes in (8, 3):
        ring.latent = ring.centres[torch.arange(len(ring.real)) % modes]
        assert ring.metrics(torch.nn.Identity(), None)["modes_covered"] == modes


@pytest.mark.parametrize(
    ("words", "batch"),
    [
        (["problem=gan_ring", "problem.batch_norm=true", "optimizer.output=average"], 2),
        (["problem=gan_ring", "problem.loss=non_saturating"], 2),
        (["problem=gan_digits"], 1),
    ],
)
def test_a_stored_run_has_its_picture_and_gives_its_players_back(store, words, batch):
    run = sweep(store, *words, *SHORT, "seed=0,1")[1]
    assert (run.status, run.provenance["batch"]) == ("completed", batch)
    assert run.picture.startswith(b"\x89PNG")
    generator, critic = ncpl.load_players(run)
    assert not generator.training
    distance = instances.problem(run.config).metrics(generator, critic)["sliced_wasserstein"]
    assert distance.item() == pytest.approx(run.summary["sliced_wasserstein"], rel=1e-9)


def test_players_that_no_longer_fit_are_refused(tmp_path, store):
    (run,) = sweep(store, "problem=own", config_dir=own_problem(tmp_path))
    assert ncpl.load_players(run)[1].tolist() == run.final["y"].tolist()
    own_problem(tmp_path, "def start(self, seed):\n    return torch.ones(3), torch.ones(3)")
    assert ncpl.load_players(run)[1].tolist() == run.final["y"].tolist()
    shutil.rmtree(store / "code")
    with pytest.warns(match="has changed"), pytest.raises(InputError, match="does not fit"):
        ncpl.load_players(run)
