"""What the W&B tests share: some jobs, and what it means for W&B to agree with the store."""

import json

from support import own_problem

JOBS = ["problem=sine", "optimizer=agda", "optimizer.tau1=0.01,9", "seed=0,1", "steps=300"]
ONLINE = ["wandb.mode=online", "wandb.project=demo"]


def drifting_problem(folder):
    """Write a problem=own whose numbers follow the variable SHIFT, in a way that its id misses."""
    body = """
        def start(self, seed):
            return torch.randn(2) + float(os.environ.get("shift".upper(), 0)), torch.randn(2)
        """
    return own_problem(folder / "mine", body)


def assert_arrived(server, run):
    """W&B's copy has true rows from first to last, each once, the summary and the files."""
    copy, stored = server.current(run.id), run.history.set_index("step", drop=False)
    steps = server.steps(copy["name"])
    assert steps == sorted(set(steps))
    assert (steps[0], steps[-1]) == (0, run.summary["step"])
    assert len(steps) >= min(90, len(stored))
    for row in copy["history"]:
        assert {name: float(row[name]) for name in stored} == stored.loc[row["_step"]].to_dict()
    summary = json.loads(copy["summaryMetrics"])
    assert (summary["status"], summary["ncpl_id"]) == (run.status, run.id)
    assert summary["grad_x_norm"] == run.summary["grad_x_norm"]
    assert copy["state"] == "finished"
    for name in run.files:
        assert server.files[copy["name"], name] == (run.path / name).read_bytes()
