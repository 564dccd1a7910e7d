"""A stand-in for SLURM's commands, which keeps the limits that their manual pages give.

Call it with its folder and the command's name. Each element's state is a file in that folder,
which a test may overwrite. If the folder has a file "verdict", elements end in that state unrun.
"""

import os
import shlex
import subprocess
import sys
from pathlib import Path

MAX_ARRAY_SIZE = 1001


def sbatch(script):
    lines = Path(script).read_text().splitlines()
    flags = [shlex.split(line)[1] for line in lines if line.startswith("#SBATCH")]
    options = dict(flag.partition("=")[::2] for flag in flags)
    if len(options.keys() & {"--mem", "--mem-per-cpu", "--mem-per-gpu"}) > 1:
        sys.exit("sbatch: fatal: --mem, --mem-per-cpu, and --mem-per-gpu are mutually exclusive.")
    last = int(options.get("--array", "0-0").partition("%")[0].partition("-")[2])
    if last >= MAX_ARRAY_SIZE:
        sys.exit("sbatch: error: Batch job submission failed: Invalid job array specification")
    number = str(100 + len(list(FOLDER.glob("*.sh"))))
    (FOLDER / f"{number}.sh").write_text("\n".join(lines))
    for index in range(last + 1):
        name, variables = number, {"SLURM_JOB_ID": number}
        if "--array" in options:
            name = f"{number}_{index}"
            variables |= {"SLURM_ARRAY_JOB_ID": number, "SLURM_ARRAY_TASK_ID": str(index)}
        run(name, script, variables)
    print(f"Submitted batch job {number}")


def run(name, script, variables):
    state, verdict = FOLDER / f"{name}.state", FOLDER / "verdict"
    state.write_text(verdict.read_text() if verdict.exists() else "RUNNING")
    if not verdict.exists():
        # It ends as COMPLETED or FAILED, unless the test has said otherwise.
        shell = 'bash "$0" && s=COMPLETED || s=FAILED; grep -q RUNNING "$1" && printf $s >"$1"'
        with (FOLDER / f"{name}.log").open("w") as log:
            command = ["bash", "-c", shell, script, state]
            subprocess.Popen(command, env=os.environ | variables, stdout=log, stderr=log)


def srun(*words):
    command = words[words.index("--error") + 2 :]
    os.execvp(command[0], command)


def squeue(*words):
    numbers = words[-1].removeprefix("--jobs=").split(",")
    for state in FOLDER.glob("*.state"):
        if state.stem.partition("_")[0] in numbers:
            print(state.stem, state.read_text())
    with (FOLDER / "looks").open("a") as looks:
        looks.write(".")


def scancel(name):
    (FOLDER / f"{name}.state").write_text("CANCELLED")


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1])
    commands = {"sbatch": sbatch, "srun": srun, "squeue": squeue, "scancel": scancel}
    commands[sys.argv[2]](*sys.argv[3:])
