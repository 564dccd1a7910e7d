"""Writes the exported folder, which appears whole or not at all."""

import dataclasses
import re
import shutil
import tempfile
import zlib
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from ncpl.errors import InputError
from ncpl.export.privacy import Scrubber
from ncpl.export.recipes import recipes
from ncpl.provenance import archive, sealing
from ncpl.provenance.digests import digest
from ncpl.report import files
from ncpl.report.looks import Looks
from ncpl.report.names import counted, some
from ncpl.report.page.inventory import contents_table, provenance_table
from ncpl.report.runs.catalogue import Catalogue
from ncpl.report.tables.csv_markdown import to_markdown
from ncpl.store import Run, Store, searches
from ncpl.store.listing import matching
from ncpl.store.run import RECORD, TRACEBACK

_README = "README.md"
#: These keys say where and for whom a run was made, and nothing of its numbers.
_PRIVATE = r"[+~]*(store|config_dir|wandb|hydra|hardware\.slurm)\b"


def export(out: Path, stored: list[Run], filters: list[str]) -> list[str]:
    """Export the runs of a store that match every filter. Return what the user should know."""
    current = {run.path for run in Catalogue(matching(stored, filters)).runs}
    if not (runs := [run for run in stored if run.path in current]):
        raise InputError(f"No run matches {' '.join(filters)}. ncpl runs lists what there is.")
    files.claim([out / _README])
    earlier = [*out.glob("*")]
    if earlier and not files.is_ours(out / _README, _stamp(out)):
        raise InputError(
            f"{out} holds files that are not as ncpl export left them. Nothing was written. "
            "Choose a new folder, or move those away."
        )
    scrub = Scrubber(runs)
    with files.explained(out):
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=out) as scratch:
            draft = Path(scratch, "new")
            _write(draft, _copy(runs, Looks(stored), Store.create(draft / "store"), scrub))
            for folder, paths in ((Path(scratch), earlier), (out, [*draft.iterdir()])):
                for path in paths:
                    path.rename(folder / path.name)
    notes = [f"Exported {counted(len(runs), 'run')} to {out}. Its {_README} says how to use them."]
    if lacking := sorted({name for run in runs for name in _unkept(run)}):
        notes.append(
            f"Warning: the store lacks the source of {some(lacking)}. Repeat its sweep, and export "
            "again."
        )
    return notes + scrub.notes(out)


def _copy(runs: list[Run], looks: Looks, target: Store, scrub: Scrubber) -> list[Run]:
    """Copy runs with their code and their searches, and return the copies."""
    origin, ids = Store(runs[0].path.parents[1]), {run.id for run in runs}
    for run in runs:
        record = _public(sealing.loads((run.path / RECORD).read_bytes()), scrub)
        record["display"] = looks.displays(run)
        own = {name: (run.path / name).read_bytes() for name in run.files}
        if TRACEBACK in own:
            own[TRACEBACK] = scrub(run.traceback).encode()
            record["files"][TRACEBACK] = zlib.crc32(own[TRACEBACK])
        target.write(run.id, own | {RECORD: sealing.dumps(record)})
    for key in {own["key"] for run in runs for own in run.kept.values()}:
        code = archive.read(archive.folder_of(origin.root, key), "")
        cells = code.files.keys() - code.modules.values()  # Only tracebacks read these.
        code.files.update({name: scrub(code.files[name].decode()).encode() for name in cells})
        archive.keep(target, code)
    for search in (own for own in searches.records(origin) if ids.intersection(own.runs)):
        public = dataclasses.replace(search, **_public(vars(search), scrub))
        searches.write(target, public, searches.rows(origin, search.id))
    for name in ("tmp", "locks"):
        shutil.rmtree(target.root / name)
    return target.runs()


def _public(record: dict[str, Any], scrub: Scrubber) -> Any:
    record = scrub(record)
    record["overrides"] = [word for word in record["overrides"] if not re.match(_PRIVATE, word)]
    record["config"]["wandb"] |= {"entity": None, "project": "ncpl"}
    record["config"]["hardware"]["slurm"] = record["config"]["config_dir"] = None
    return record


def _write(folder: Path, runs: list[Run]) -> None:
    """Write all that goes with a store."""
    own, commands = recipes(runs)
    versions = runs[-1].provenance["versions"]
    pinned = _imported(own) | {
        k: v for k, v in versions.items() if v and k not in ("python", "ncpl")
    }
    lines = (f"{name}=={version.partition('+')[0]}\n" for name, version in sorted(pinned.items()))
    for name, content in (own | {"requirements.txt": "".join(lines).encode()}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    data = sorted({(entry, own) for run in runs for entry, own in run.data.items() if own})
    template = jinja2.Template(
        Path(__file__).with_name(_README).read_text("utf-8"), trim_blocks=True
    )
    text = template.render(
        contents=contents_table(runs, Looks(runs)).markdown,
        environments=provenance_table(runs).markdown,
        commands=commands,
        data=to_markdown(pd.DataFrame(data, columns=["file", "digest"])) if data else "",
        python=versions["python"].rpartition(".")[0],
    )
    files.write(folder / _README, f"{text}\n", _stamp(folder))


def _imported(sources: dict[str, bytes]) -> dict[str, str]:
    """Return the installed version of each library that some sources import, other than ncpl."""
    text = b"\n".join(content for name, content in sources.items() if name.endswith(".py"))
    lines = re.findall(r"(?m)^\s*(import .*|from \w+)", text.decode(errors="replace"))
    tops = set(re.findall(r"(?:import|from|,) *(\w+)", " ".join(lines)))
    known = metadata.packages_distributions() if tops else {}
    return {name: metadata.version(name) for top in tops - {"ncpl"} for name in known.get(top, ())}


def _stamp(folder: Path) -> str:
    """Digest all of a folder's files but the README, whose line in the ledger holds this stamp."""
    own = {str(file.relative_to(folder)): file for file in folder.rglob("*") if file.is_file()}
    return digest(
        {k: zlib.crc32(v.read_bytes()) for k, v in own.items() if k not in (_README, files.LEDGER)}
    )


def _unkept(run: Run) -> list[str]:
    """Name the user's classes behind a run whose source is not in its store."""
    targets = (
        run.config[group]["_target_"] for group in {"problem", "optimizer"} - run.kept.keys()
    )
    return [target for target in targets if not target.startswith("ncpl.")]
