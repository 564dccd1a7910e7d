"""A release of torch that drops its private names costs speed, and nothing else."""

import subprocess
import sys

WITHOUT_ANY = """
import dataclasses, pkgutil, torch

def missing(name):
    raise AttributeError(name)

resolve, pkgutil.resolve_name = pkgutil.resolve_name, missing
import ncpl.memory.internals
pkgutil.resolve_name = resolve
from ncpl.engine import Batch, Training
from ncpl.engine.preflight import try_out
from ncpl.optim.rules import AGDARule
from ncpl.problems import Problem

class Own(Problem):
    block = 2

    def start(self, seed):
        self.data = torch.ones(70_000)
        return torch.nn.ParameterList([torch.ones(())]), torch.zeros(1)

    def sample(self, count):
        return {"pair": (torch.ones(count), torch.ones(count))}

    def objective(self, x, y, sample):
        return x[0] ** 2 * sample["pair"][1] * self.data[0] - y @ y

batch = Batch(Own, [AGDARule(tau1=0.25, tau2=0.1)], [0], 5)
print(try_out(batch).obstacle)
whole, resumed, saved = Training(batch), Training(batch), []
whole.run(lambda: saved.append(whole.snapshot()))
resumed.restore(saved[0])
print(resumed.step)
resumed.run()
print(resumed.result(0).final["x.0"])
"""


def test_without_torchs_private_names_runs_step_one_at_a_time():
    done = subprocess.run([sys.executable, "-c", WITHOUT_ANY], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    note, step, x = done.stdout.splitlines()
    assert note.startswith("a batch needs torch.utils._pytree.keystr, which torch 2")
    assert (step, x) == ("2", str(0.5**5))
