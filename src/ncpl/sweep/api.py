"""Sweeps from Python."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path

from ncpl.config.composer import Composer
from ncpl.config.objects import as_options
from ncpl.config.overrides import parse, prepare
from ncpl.errors import InputError
from ncpl.optim.rules import Rule
from ncpl.problems import Problem
from ncpl.provenance import installing
from ncpl.store import Run, Store
from ncpl.sweep.display import doing
from ncpl.sweep.runner import Runner, closing_lines
from ncpl.sweep.stages import Sweep


def run(
    *overrides: str | list[str],
    store: str | Path | None = None,
    config_dir: str | Path | None = None,
    problem: Problem | Sequence[Problem | str] | str | None = None,
    optimizer: Rule | Sequence[Rule | str] | str | None = None,
) -> list[Run]:
    """Do what ``train.py -m`` does with these overrides, and return the runs, failed ones too.

    ``problem`` and ``optimizer`` each take an object, or a list of objects and options' names.
    Raises ``ncpl.errors.InputError`` for bad input, before any job starts.
    """
    words = [word for item in overrides for word in ([item] if isinstance(item, str) else item)]
    if store is not None:
        words += prepare([f"store={store}"], multirun=False)
    words = prepare(words, config_dir)
    for word in words:
        is_for_sweeper = parse(word).key_or_group.startswith(("hydra/sweeper", "hydra.sweeper"))
        if is_for_sweeper and word != "hydra/sweeper=ncpl":
            raise InputError(f"{word} needs the command line. Give it to train.py -m.")
    with contextlib.ExitStack() as stack:
        stack.callback(installing.objects.clear)
        with doing("checking the settings"):
            for group, given in {"problem": problem, "optimizer": optimizer}.items():
                if given is not None and any(word.startswith(f"{group}=") for word in words):
                    raise InputError(
                        f"{group} is given twice. To compare an object with options, list them "
                        f"all, as in {group}=[mine, 'name']."
                    )
                if given is not None:
                    words[:0] = prepare([stack.enter_context(as_options(group, given, config_dir))])
            sweep = Sweep(Composer(words), words)
        stack.callback(sweep.close)
        with Runner() as runner:
            outcomes = sweep.run(runner.run, runner.search)
    print(*sweep.lines, closing_lines(outcomes), sep="\n", file=sys.stderr)
    return [found for outcome in outcomes if (found := Store(outcome.store).find(outcome.id))]
