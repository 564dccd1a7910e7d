"""The config folders and the commands that compute some runs again."""

import json
import operator
import re
import shlex
from collections import defaultdict
from typing import Any

from omegaconf import OmegaConf

from ncpl.display import CONF
from ncpl.provenance import archive
from ncpl.report.leaderboard.figures import file_stem
from ncpl.store import Run, ranking
from ncpl.store.identity import digest, flatten, without

#: A command leaves these out.
_USUAL = {
    "diverge_above": 1e12,
    "stationarity": False,
    "hardware.device": "cpu",
    "hardware.precision": "float64",
    "hardware.threads": 1,
}

Command = dict[str, str]


def recipes(runs: list[Run]) -> tuple[dict[str, bytes], list[str]]:
    """Return the files of a config folder for each version of the code, and the commands."""
    files, lines = dict[str, bytes](), []
    for number, own in enumerate(ranking.group(runs, lambda run: digest(run.kept)).values(), 1):
        folder = archive.config_folder(own[0].path.parents[1], own[0].kept)
        commands = {run: Command() for run in own}
        for group in ("problem", "optimizer"):
            for kin in ranking.group(own, operator.attrgetter(group)).values():
                for run, words in _options(kin, group, folder).items():
                    commands[run] |= words
        files |= {f"code/{number}/{name}": content for name, content in folder.items()}
        for command in _joined([words | _general(run) for run, words in commands.items()]):
            overrides = shlex.join(f"{key}={text}" for key, text in command.items())
            lines.append(f"ncpl train -m --config-dir code/{number} {overrides} store=rerun")
    return files, lines


def _options(runs: list[Run], group: str, folder: dict[str, bytes]) -> dict[Run, Command]:
    """Add one problem's or method's YAML files to a folder, and return each run's overrides.

    A key that was overridden is so again, since the report tells settings apart by that.
    """
    values = {run: flatten({group: run.config[group]}) for run in runs}
    varied = {key for run in runs for key in run.departures if not key.endswith(("_", ".name"))}
    usual = {k: v for run in runs for k, v in values[run].items() if k not in run.departures}
    cells = [run.cell for run in runs]
    grid = {
        k: [*{repr(c[k]): c[k] for c in cells if k in c}.values()]
        for k in {key: None for cell in cells for key in cell}
    }
    options, found = dict[str, str](), {}
    for run, own in values.items():
        words = {key: text for key in own if key in varied and (text := _text(own[key]))}
        table = OmegaConf.create({"grid": grid} if grid and group == "optimizer" else {})
        written = own | {key: usual.get(key) for key in words}
        written |= {f"{group}.display": run.display[group]} if run.display.get(group) else {}
        for key, value in json.loads(json.dumps(written).replace("${", r"\\${")).items():
            OmegaConf.update(table, key.partition(".")[2], value)
        text = OmegaConf.to_yaml(table)
        name = f"{file_stem(run.config[group]['name'])}_{len(options) + 1}"
        folder[f"{group}/{options.setdefault(text, name)}.yaml"] = text.encode()
        found[run] = {group: options[text], **words}
    return found


def _general(run: Run) -> Command:
    """Return the overrides that are neither the problem's nor the method's."""
    config, backend = run.config, run.provenance.get("backend")
    length = next(key for key in ("epochs", "gradient_calls", "steps") if config.get(key))
    own = without(run.settings, "problem", "optimizer", "protocol", "budget", "steps", "data")
    own |= {length: config[length], "hardware.threads": config["hardware"]["threads"]}
    own = {key: value for key, value in own.items() if (key, value) not in _USUAL.items()}
    is_ours = (CONF / "protocol" / f"{run.protocol}.yaml").is_file()
    own["protocol" if is_ours else "protocol.name"] = run.protocol
    if not is_ours or "protocol.shared_batch" in run.departures:
        own["protocol.shared_batch"] = config["protocol"]["shared_batch"]
    # Back ends round differently, and which one is chosen depends on the size of a sweep.
    own |= (
        {"hardware.backend": backend}
        if backend in ("lanes", "inductor")
        else {"hardware.compile": False}
    )
    return {key: _text(value) for key, value in own.items()}


def _text(value: Any) -> str:
    """Write a value as an override does, or return nothing if it is safer in a YAML file."""
    if isinstance(value, float):
        return repr(value)
    text = json.dumps(value, separators=(",", ":"))
    is_word = re.fullmatch(r'"(?!(true|false|null|inf|nan)")[a-z_][\w./-]*"', text, re.IGNORECASE)
    return value if is_word else "" if re.search(r"[\\${]", text) else text


def _joined(commands: list[Command]) -> list[Command]:
    """Join the commands that differ in one key into a sweep, for one key after another."""
    for key in dict.fromkeys(["seed", *(key for own in commands for key in reversed(own))]):
        alike = defaultdict(list)
        for own in commands:
            alike[key in own, frozenset((own | {key: ""}).items())].append(own)
        commands = [
            own[0] | {key: ",".join(sorted({c[key] for c in own}))} if key in own[0] else own[0]
            for own in alike.values()
        ]
    return commands
