"""Common recipes are one command each, step in a batch, and equal the loops that people write."""

import hashlib

import pytest
import torch
from support import sweep
from torch.nn.functional import cross_entropy

import ncpl
from ncpl.problems.gan_ring import RingGAN
from ncpl.problems.group_dro import GroupDRO

WGAN = """
    problem=gan_ring problem.loss=wgan_gp optimizer=players optimizer/x=adam optimizer/y=adam
    optimizer.y_steps=5 optimizer.order=y_first optimizer.x.beta1=0.5 optimizer.y.beta1=0.5
    optimizer.x.lr=1e-3 optimizer.y.lr=1e-3,3e-3 protocol.shared_batch=false
"""
GROUP_DRO = """
    problem=group_dro optimizer=players optimizer/x=sgd optimizer/y=exponentiated
    optimizer.order=y_first optimizer.x.lr=0.05 optimizer.x.momentum=0.9 optimizer.y.lr=0.01,0.3
"""


@pytest.fixture(autouse=True)
def double():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


def seed_for(*place):
    digest = hashlib.blake2b(repr(place).encode(), digest_size=7).digest()
    torch.manual_seed(int.from_bytes(digest))


def started(problem, run):
    assert (run.provenance["batch"], run.status) == (2, "completed")
    torch.manual_seed(run.seed)
    return problem.start(run.seed)


def test_wgan_gp_with_five_adam_steps_of_the_critic(store):
    runs, problem = sweep(store, *WGAN.split(), "seed=3", "steps=4"), RingGAN()

    def batch(slot, step):
        state = torch.get_rng_state()
        seed_for(3, "sample", slot, 0)
        latent, real = problem.sample(100)
        torch.set_rng_state(state)
        return latent[step], real[step]

    for run, rate in zip(runs, (1e-3, 3e-3), strict=True):
        generator, critic = started(problem, run)
        descent = torch.optim.Adam(generator.parameters(), 1e-3, (0.5, 0.999))
        ascent = torch.optim.Adam(critic.parameters(), rate, (0.5, 0.999))
        for step in range(4):
            seed_for(3, "objective", step)
            for slot in range(1, 10, 2):
                latent, real = batch(slot, step)
                fake, share = generator(latent).detach(), torch.rand(64, 1)
                mixed = (share * real + (1 - share) * fake).requires_grad_()
                (slope,) = torch.autograd.grad(critic(mixed).sum(), mixed, create_graph=True)
                penalty = (slope.norm(dim=1) - 1).square().mean()
                ascent.zero_grad()
                (critic(fake).mean() - critic(real).mean() + 0.1 * penalty).backward()
                ascent.step()
            descent.zero_grad()
            (-critic(generator(batch(0, step)[0])).mean()).backward()
            descent.step()
        found, expected = (
            [net.state_dict() for net in pair]
            for pair in (ncpl.load_players(run), (generator, critic))
        )
        torch.testing.assert_close(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("sampling", ["shuffled", "replacement"])
def test_group_dro_with_exponentiated_ascent_first_on_the_same_batch(store, sampling):
    runs = sweep(store, *GROUP_DRO.split(), f"sampling={sampling}", "seed=3", "steps=8", "rows=2")
    problem = GroupDRO()
    images, labels = problem.train
    if sampling == "shuffled":
        seed_for(3, "epoch", 0, 0)
        batches = torch.randperm(len(labels)).split(64)
    else:
        seed_for(3, "sample", 0, 0)
        batches = torch.randint(len(labels), (100, 64))
    for run, rate in zip(runs, (0.01, 0.3), strict=True):
        net, weights = started(problem, run)
        descent = torch.optim.SGD(net.parameters(), 0.05, momentum=0.9)
        for rows in batches[:8]:
            each = cross_entropy(net(images[rows] / 16), labels[rows], reduction="none")
            groups = [each[labels[rows] == k] for k in range(10)]
            losses = torch.stack([own.sum() / max(len(own), 1) for own in groups])
            weights = weights * (rate * losses.detach()).exp()
            weights /= weights.sum()
            descent.zero_grad()
            (weights @ losses).backward()
            descent.step()
        x, y = ncpl.load_players(run)
        torch.testing.assert_close(
            (x.state_dict(), y), (net.state_dict(), weights), rtol=0, atol=1e-10
        )
