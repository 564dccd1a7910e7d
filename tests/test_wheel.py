"""The built wheel, in an environment that has the dependencies but not the checkout."""

import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from support import ROOT


def test_the_installed_wheel_trains_and_draws_from_any_folder(tmp_path):
    def run(*words):
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    # As the pip of Debian and of Colab lays it out, with the libraries in the same folder.
    packages = tmp_path / "local/lib/python3/dist-packages"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target"]
    run(*pip, packages, *tmp_path.glob("dist/*"))
    for library in Path(sysconfig.get_path("purelib")).iterdir():
        if not re.search(r"ncpl|hydra_plugins|\.pth$|^bin$|__pycache__", library.name):
            (packages / library.name).symlink_to(library)
    venv.create(tmp_path / "env", symlinks=True)
    (own,) = tmp_path.glob("env/lib/*/site-packages")
    (own / "debian.pth").write_text(str(packages))
    python = tmp_path / "env/bin/python"
    ncpl = python, packages / "bin/ncpl"
    assert run(python, "-c", "import ncpl; print(ncpl.__file__)").startswith(str(packages))

    assert "ncpl train -m experiment=fig1" in run(*ncpl, "--help")
    quick = ["steps=20", "wandb.mode=disabled", "hardware.workers=1"]
    assert "20 completed" in run(*ncpl, "train", "-m", "experiment=fig1", *quick)
    own = ["--config-dir", ROOT / "examples", "problem=shifted_sine", "optimizer=heavy_ball"]
    assert "completed" in run(*ncpl, "train", *own, *quick)
    assert "ncpl train -m experiment=fig2," in run(*ncpl, "figures")
    assert (tmp_path / "outputs/figures/fig1.pdf").read_bytes().startswith(b"%PDF")
    assert (packages / "ncpl/report/page/page.html").exists()
    assert (packages / "ncpl/engine/backends/lanes/stretch.h").exists()
    assert (packages / "ncpl/arena/results.jsonl").exists()
