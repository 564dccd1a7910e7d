"""The example notebook, and an edited module under %autoreload, in a real kernel."""

import base64

import nbformat
from nbclient import NotebookClient
from support import ROOT

AID = "K = {k}\ndef scale():\n    return {scale}\n"
AUTORELOAD = [
    f"%load_ext autoreload\n%autoreload 2\nopen('aid.py', 'w').write({AID.format(k=1, scale=1)!r})",
    """
import aid, os, time

class Still(Problem):
    criterion = "x"
    def start(self, seed): return torch.ones(1) * aid.K * aid.scale(), torch.ones(1)
    def objective(self, x, y, sample): return (0 * x - y * y).sum()
    def metrics(self, x, y): return {"x": x.sum()}

def run_and_edit(text):
    (run,) = ncpl.run("steps=1", "hardware.compile=false", problem=Still())
    open("aid.py", "w").write(text)
    os.utime("aid.py", (later := time.time() + 9 * run.summary["x"], later))
    return run.summary["x"]
""",
    *(f"run_and_edit({AID.format(k=k, scale=s)!r})" for k, s in [(1, 2), (3, 2), (3, 2)]),
]


def test_the_example_runs_in_a_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("WANDB_MODE", "disabled")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "examples/notebook.ipynb", 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code[3].source = code[3].source.replace(
        '"steps=300"', '"steps=5", "hardware.workers=0", "hardware.compile=false"'
    )
    again = [cell.source for cell in code[1:4]]
    more = [nbformat.v4.new_code_cell(text) for text in (*again, *AUTORELOAD)]
    notebook.cells += more
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    def printed(cell):
        return "".join(output.get("text", "") for output in cell.outputs)

    def shown(cell):
        return [output.data for output in cell.outputs if "data" in output]

    assert "27 completed" in printed(code[3])
    assert "\r" in printed(code[3])
    assert not any("spent" in line.rpartition("\r")[2] for line in printed(code[3]).split("\n"))
    assert "27 cached" in printed(more[2])
    (figure,), (table,) = shown(code[4]), shown(code[5])
    assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")
    assert "HeavyX" in table["text/html"]
    assert [shown(cell)[0]["text/plain"] for cell in more[-3:]] == ["1.0", "2.0", "6.0"]
