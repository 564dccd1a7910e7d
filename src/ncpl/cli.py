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
from ncpl.report import forking

_STORE = "outputs/store"
#: A flag that may be repeated, or hold several names with commas between them.
_NAMES: dict[str, Any] = {"action": "append", "metavar": "NAMES"}
_PAIRS: dict[str, Any] = {"action": "append", "metavar": "NAME=VALUE"}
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
            if args["command"] in ("figures", "report"):
                forking.start_no_threads()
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
    add("report", "write a web page with a store's figures and tables", out="outputs/report")
    _plot_arguments(add("plot", "draw a figure of your own from stored runs"))
    _table_arguments(add("table", "make a table of the runs that plot would draw"))
    runs = add("runs", "list stored runs")
    _filters(runs)
    runs.add_argument("--csv", action="store_true", help="print every setting and result as CSV")
    rm = add("rm", "list the runs that match every filter, and remove them if you agree")
    _filters(rm)
    rm.add_argument(
        "--states", action="store_true", help="drop only the kept states of these runs, or of all"
    )
    rm.add_argument("--yes", action="store_true", help="do not ask")
    merge = add("merge", "copy another store's sound runs into this one, in place of failed ones")
    merge.add_argument("source", metavar="STORE")
    export = add("export", "write runs, their code and their commands into a folder to share")
    export.add_argument("folder", type=Path, metavar="DIR")
    _filters(export)
    upload = add("upload", "send a store and its report to W&B", out="outputs/report")
    upload.add_argument("project", **optional_project)
    dashboard = add("dashboard", "save the W&B dashboard")
    dashboard.add_argument("project", **optional_project)
    dashboard.add_argument(
        "--protocol", default="code", choices=["code", "text"], help="of the paper's runs to show"
    )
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


def _selection_arguments(command: argparse.ArgumentParser, out: str) -> None:
    """Add what ``plot`` and ``table`` share, so that the same words select the same runs."""
    _filters(command)
    add = command.add_argument
    add("--out", default=out, metavar="FILE", help="default: %(default)s")
    add("--metric", **_NAMES, help="one or more; default: the problem's criterion")
    add("--x", default="step", metavar="KEY", help="such as epochs, seconds or a config key")
    add("--y", metavar="KEY", help="a second config key, as for a heat map")
    add("--by", **_NAMES, help="keys whose values each get a line or a row; default: optimizer")
    add("--budget", metavar="AMOUNT", help="such as 2000 (gradient calls), epochs=20 or step")
    add("--seeds", default="auto", metavar="KIND", help="held-out, tuning or all; default: auto")
    add("--tail", type=float, metavar="SHARE", help="average a result over this last share")
    add("--log", **_NAMES, nargs="?", const="*", help="take log10 of these metrics, or of all")
    add("--higher", **_NAMES, help="metrics that are best when highest")
    add("--lower", **_NAMES, help="metrics that are best when lowest")
    add("--label", **_PAIRS, dest="labels", help="rename a method, a line, a metric or a key")
    add("--width", metavar="SIZE", help="column or page, of a two-column paper; default: what fits")


def _plot_arguments(command: argparse.ArgumentParser) -> None:
    _selection_arguments(command, "outputs/plots/plot")
    add = command.add_argument
    add("--linear", action="store_true", help="draw curves themselves, and not their logarithms")
    add("--log-x", action="store_true", help="make the x axis of curves logarithmic")
    add("--smooth", default=0.0, type=float, metavar="SHARE", help="such as 0.01 of the run")
    for axis in "xy":
        add(f"--{axis}lim", type=_end, nargs=2, metavar=("LOW", "HIGH"), help="either may be auto")
    add("--color", **_PAIRS, dest="colors", help="of a method or a line, as in agda=teal")
    add("--height", type=float, metavar="INCHES", help="of each panel")
    add("--trials", action="store_true", help="draw the trials of a refining or halving search")
    add("--settings", action="store_true", help="name the hyperparameters in the legend")


def _end(text: str) -> float | None:
    return None if text == "auto" else float(text)


def _table_arguments(command: argparse.ArgumentParser) -> None:
    _selection_arguments(command, "outputs/plots/table")
    add = command.add_argument
    add("--columns", **_NAMES, help="metrics, config keys, setting, tried, seeds and budget")
    add("--digits", type=int, metavar="N", help="decimals; by default they follow the spread")
    add("--spread", default="std", metavar="KIND", help="std (default), sem or none")
    add("--percent", **_NAMES, nargs="?", const="*", help="show these metrics, or all, in percent")
    add("--bare", action="store_true", help="write the LaTeX tabular with no float or caption")
