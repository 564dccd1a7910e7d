"""Measure speed and memory against plain PyTorch. Keep the machine otherwise idle."""

import argparse

import torch
from benchmarks import backends, commands, halving, networks, real_size, steps

PARTS = {
    "short": steps.short_run,
    "grids": steps.wgan_grids,
    "jax": backends.against_jax,
    "inductor": backends.against_inductor,
    "builds": backends.builds,
    "gans": networks.wgan_gp_grids,
    "regression": steps.regression_step,
    "config": steps.configuration,
    "optimizer": steps.optimizer_step,
    "smoothed": networks.smoothed_step,
    "start": commands.start,
    "scaling": commands.scaling,
    "paper": commands.paper,
    "conv": real_size.conv,
    "data": real_size.data,
    "sparse": real_size.sparse,
    "wide": real_size.wide,
    "continued": real_size.continued,
    "halving": halving.small,
    "halving_conv": halving.conv,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    chosen = parser.parse_args().only
    torch.set_num_threads(1)
    torch.manual_seed(0)
    for name in chosen:
        for line in PARTS[name]():
            print(line, flush=True)
