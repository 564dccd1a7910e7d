"""The ``ncpl`` command. Each subcommand imports only what it needs, so that it starts quickly."""

import argparse
import atexit
import gc
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ncpl import commands
from ncpl.errors import InputError

_STORE = "outputs/store"
_EPILOG = """\
examples:
  ncpl train problem=wgan_linear optimizer=smoothed_agda seed=7
  ncpl train -m experiment=fig1
  ncpl figures

config groups (ncpl train --help lists their options):
  problem, optimizer, protocol, seeds, hardware, experiment
"""


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command, and print the user's errors without a traceback."""
    gc.set_threshold(100_000)  # Importing torch and composing configs make many lasting objects.
    atexit.register(gc.freeze)  # Nor need they be searched for cycles on the way out.
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Greek letters must not stop an ASCII terminal.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if words[:1] == ["train"] and {"-h", "--help"} & set(words):
            from ncpl.config.help import help_text

            print(help_text(commands.program(), words[1:]))
        elif words[:1] == ["train"]:
            from ncpl.sweep import app

            app.main(words[1:])
        else:
            args = vars(parser().parse_args(words))
            getattr(commands, args.pop("command"))(**args)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        print("\nInterrupted. Finished work is kept; the same command continues.", file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:  # As in ncpl runs | head.
        sys.stdout = None
        sys.exit(141)


def parser() -> argparse.ArgumentParser:
    """Return the parser of every subcommand but ``train``, whose words go to Hydra."""
    top = argparse.ArgumentParser(
        "ncpl",
        description="Minimax experiments: train, then draw and report from the stored runs.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    subparsers = top.add_subparsers(dest="command", required=True, metavar="command")

    def add(name: str, text: str, store: bool = True, out: str = "") -> argparse.ArgumentParser:
        command = subparsers.add_parser(name, help=text, description=text)
        if store:
            command.add_argument(
                "--store", default=_STORE, metavar="DIR", help="default: %(default)s"
            )
        if out:
            command.add_argument(
                "--out", default=Path(out), type=Path, metavar="DIR", help="default: %(default)s"
            )
        return command

    project = "ENTITY/PROJECT"
    optional_project: dict[str, Any] = {
        "nargs": "?",
        "default": "",
        "metavar": project,
        "help": "default: WANDB_ENTITY/WANDB_PROJECT",
    }
    add("train", "one run, or a sweep with -m", store=False)
    figures = add("figures", "draw figures from stored runs", out="outputs/figures")
    figures.add_argument(
        "--from-wandb", help="first fetch this project's runs into the store", metavar=project
    )
    add("report", "write the claims, figures and tables as one page", out="outputs/report")
    _plot_arguments(add("plot", "draw a figure of your own from stored runs"))
    runs = add("runs", "list stored runs")
    _filters(runs)
    runs.add_argument("--csv", action="store_true", help="print every setting and result as CSV")
    rm = add("rm", "list the runs that match every filter, and remove them if you agree")
    _filters(rm)
    rm.add_argument("--yes", action="store_true", help="do not ask")
    merge = add("merge", "copy another store's runs into this one")
    merge.add_argument("source", metavar="STORE")
    upload = add("upload", "send a store and its report to W&B", out="outputs/report")
    upload.add_argument("project", **optional_project)
    dashboard = add("dashboard", "save the W&B dashboard")
    dashboard.add_argument("project", **optional_project)
    dashboard.add_argument("--protocol", default="code", choices=["code", "text"])
    dashboard.add_argument(
        "--dry-run", action="store_true", help="print it as JSON, with no network"
    )
    return top


def _filters(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "filters",
        nargs="*",
        metavar="KEY=VALUE",
        help="such as status=diverged optimizer=agda,adam optimizer.tau1=0.1",
    )


def _plot_arguments(command: argparse.ArgumentParser) -> None:
    _filters(command)
    add = command.add_argument
    add("--metric", metavar="NAME", help="default: the problem's criterion, or the score")
    add("--x", default="step", metavar="KEY", help="step (default), gradient_calls or a config key")
    add("--y", metavar="KEY", help="a second config key, for a heat map")
    add("--by", metavar="KEY", help="a line for each of its values; default: optimizer")
    add("--linear", action="store_true", help="draw a curve itself, and not its logarithm")
    add("--smooth", default=0.0, type=float, metavar="SHARE", help="such as 0.01 of the run")
    add("--out", default="outputs/plots/plot", metavar="FILE", help="default: %(default)s")
