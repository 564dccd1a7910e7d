"""No command replaces a file that ncpl did not write."""

import json
import os
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from synthetic import fabricate

import ncpl
from ncpl.errors import InputError
from ncpl.report import files
from ncpl.report.figures.plot import Plot

THEIRS = b"a\n1\n2\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    store = tmp_path_factory.mktemp("files")
    fabricate(store, ["problem=quadratic", "optimizer=agda"], lambda config: -1)
    return store


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("words", "out", "name"),
    [
        ("plot", "points.pdf", "points.csv"),
        ("plot", "paper", "paper.pdf"),
        ("plot", "logo.svg", "logo.svg"),
        ("table", "points", "points.csv"),
        ("table", "paper.tex", "paper.tex"),
        ("table", "README", "README.md"),
        ("figures", ".", "curves_quadratic.png"),
        ("report", ".", "index.html"),
        ("report", ".", "runs.csv"),
        ("report", ".", "figures/curves_quadratic.csv"),
        ("upload me/mine", ".", "leaderboard.tex"),
    ],
)
def test_a_users_file_stops_a_command_at_once(
    command, folder, tmp_path, monkeypatch, words, out, name
):
    monkeypatch.setattr("ncpl.tracking.upload.upload_store", None)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(THEIRS)
    code, output = command(*words.split(), "--store", folder, "--out", tmp_path / out)
    assert (code, f"{tmp_path / name} would be overwritten" in output) == (1, True)
    assert contents(tmp_path) == {tmp_path / name: THEIRS}


def test_its_own_files_are_replaced_wherever_they_move_until_they_are_edited(folder, tmp_path):
    ncpl.table(store=folder, out=tmp_path / "a/t")
    tex = (tmp_path / "a").rename(tmp_path / "b") / "t.tex"
    tex.write_bytes(tex.read_bytes().replace(b"\n", b"\r\n"))
    table = ncpl.table(store=folder, digits=7, out=tmp_path / "b/t")
    assert tex.read_text() == table.latex
    tex.write_text(table.latex.replace("Results", "Our results"))
    with pytest.raises(InputError, match=r"t\.tex would be overwritten"):
        ncpl.table(store=folder, out=tmp_path / "b/t")
    assert "Our results" in tex.read_text()


def test_files_with_no_ledger_are_known_by_their_signatures(command, folder, tmp_path, monkeypatch):
    """That is how release 0.1 left them."""
    monkeypatch.chdir(tmp_path)
    outs = {"plot": "f", "table": "t", "report": "."}
    for name, out in outs.items():
        assert command(name, "--store", folder, "--out", out)[0] == 0
    Path("figures/.drawn.json").write_text(json.dumps({"curves_quadratic": "0"}))
    for ledger in Path().rglob(files.LEDGER):
        ledger.unlink()
    made = [file for file in contents(Path()) if not file.name.startswith(".")]
    for file in contents(Path()):
        os.utime(file, (1e9, 1e9))
    for file in made:
        ours = file.read_bytes()
        file.write_bytes(THEIRS)
        with pytest.raises(InputError, match="would be overwritten"):
            files.claim([file])
        file.write_bytes(ours)
        os.utime(file, (1e9, 1e9))
    files.claim(made)
    assert len(made) == 22
    assert all(map(files.is_ours, made))

    Figure().savefig("theirs.pdf", metadata={"Subject": "Mine"})
    with pytest.raises(InputError, match="would be overwritten"):
        files.claim([Path("theirs.pdf")])

    monkeypatch.setattr(Plot, "render", lambda plot: pytest.exit("drawn"))
    with pytest.raises(pytest.exit.Exception):  # A figure with no stamp is drawn again.
        command("figures", "--store", folder, "--out", "figures")


def test_a_figure_that_is_up_to_date_is_not_drawn_again(command, folder, tmp_path, monkeypatch):
    assert command("figures", "--store", folder, "--out", tmp_path)[0] == 0
    monkeypatch.setattr(Plot, "render", None)
    assert command("figures", "--store", folder, "--out", tmp_path)[0] == 0


def test_a_write_that_fails_keeps_the_last_version(tmp_path, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    files.write(tmp_path / "a.md", "first")
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match="No space left"):
        files.write(tmp_path / "a.md", "second")
    assert contents(tmp_path) == before
    with pytest.raises(InputError, match=r"a\.md is no folder"):
        files.claim([tmp_path / "a.md/b.md"])
