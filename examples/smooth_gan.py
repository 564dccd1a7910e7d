"""A plain GAN script, with one line added to smooth the generator's optimizer."""

import torch
from torch import nn
from torch.nn.functional import softplus

from ncpl.optim import Smoothed

torch.manual_seed(0)
MEAN, STD = torch.tensor([2.0, -1.0]), torch.tensor([0.5, 1.0])
generator = nn.Linear(4, 2)
critic = nn.Sequential(nn.Linear(2, 32), nn.ReLU(), nn.Linear(32, 1))

opt_g = torch.optim.Adam(generator.parameters(), lr=0.01, betas=(0.5, 0.9))
opt_g = Smoothed(opt_g, gamma=1, beta=0.5)  # The one line.
opt_d = torch.optim.Adam(critic.parameters(), lr=0.01, betas=(0.5, 0.9))
schedules = [torch.optim.lr_scheduler.CosineAnnealingLR(opt, 1000) for opt in (opt_g, opt_d)]

for _ in range(1000):
    real, fake = MEAN + STD * torch.randn(128, 2), generator(torch.randn(128, 4))

    opt_d.zero_grad()
    (softplus(-critic(real)) + softplus(critic(fake.detach()))).mean().backward()
    opt_d.step()

    opt_g.zero_grad()
    softplus(-critic(fake)).mean().backward()
    nn.utils.clip_grad_norm_(generator.parameters(), 1.0)
    opt_g.step()

    for schedule in schedules:
        schedule.step()

with torch.no_grad():
    std, mean = torch.std_mean(generator(torch.randn(10_000, 4)), dim=0)
print("mean", *(f"{m:.2f}" for m in mean), "for", MEAN.tolist())
print("std ", *(f"{s:.2f}" for s in std), "for", STD.tolist())
