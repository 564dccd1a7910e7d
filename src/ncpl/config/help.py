"""The help of ``train.py`` and ``ncpl train``. Hydra's own would import torch to print it."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path

from ncpl.display import CONF

_TEXT = """\
Train one run, or a sweep with -m.

  {program} problem=wgan_linear optimizer=smoothed_agda seed=7
  {program} -m optimizer=agda optimizer.tau1=0.01,0.1 optimizer.tau2=0.1,0.5 seeds=five
  {program} -m experiment=paper

== Groups (group=option; --config-dir FOLDER adds your own) ==

{groups}

== Common keys (key=value) ==

seed, steps, epochs, eval_every, score_at=best, timed=true, store, recompute, trials=64,
search=grid|halving|refine, confirm=fresh, wandb.mode,
hardware.workers, optimizer.<hyperparameter>, problem.<setting>

Hydra's own flags are under --hydra-help; --cfg job --resolve shows the values of a run."""


def help_text(program: str, argv: Sequence[str]) -> str:
    """Return the help, with the options in the folder that ``--config-dir`` names."""
    parser = argparse.ArgumentParser(program, add_help=False)
    parser.add_argument("--config-dir", "-cd", type=Path, default=CONF)
    own = parser.parse_known_args(argv)[0].config_dir.expanduser()
    lines = []
    groups = {file.parent.relative_to(CONF).as_posix() for file in CONF.glob("*/**/*.yaml")}
    for group in sorted(name for name in groups if not name.startswith("hydra")):
        options = {file.stem for folder in (CONF, own) for file in folder.glob(f"{group}/*.yaml")}
        line = f"{group}: {', '.join(sorted(options))}"
        lines += textwrap.wrap(line, 100, subsequent_indent="  ")
    return _TEXT.format(program=program, groups="\n".join(lines))
