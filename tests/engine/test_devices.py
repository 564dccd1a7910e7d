"""There need be no GPU: torch's meta device refuses to mix with the CPU, as a GPU does."""

import contextlib
import dataclasses

import pytest
import torch
from support import ROOT, own_problem
from torch.utils._pytree import tree_leaves

from ncpl.config.composer import CONF, Composer
from ncpl.config.job import batch_of
from ncpl.config.overrides import prepare
from ncpl.engine import preflight
from ncpl.engine.backends import graphs, inductor
from ncpl.engine.batching.stepper import BatchedStepper
from ncpl.engine.plain.model import model_of
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.samples import Samples
from ncpl.engine.plain.seeding import own_randomness, seed_all
from ncpl.engine.plain.step import first_carry
from ncpl.engine.recording.rows import measure, view_of
from ncpl.engine.training import numerics
from ncpl.sweep import plan
from ncpl.sweep.stages import Sweep

PROBLEMS = [*sorted(file.stem for file in CONF.glob("problem/*.yaml")), "shifted_sine"]
WITH_DATA = """
    def __post_init__(self):
        self.mean = torch.arange(2.0)

    def start(self, seed):
        return self.mean + torch.randn(2), torch.randn(2)

    def sample(self, count):
        return self.mean + torch.randn(count, 2)

    def objective(self, x, y, sample):
        return super().objective(x - self.mean, y, sample)
    """


def jobs_of(*words, folder=ROOT / "examples"):
    overrides = prepare(words, folder)
    return Sweep(Composer(overrides), overrides).jobs


def on_meta(jobs):
    return batch_of([job.config for job in jobs], device="meta")


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.usefixtures("one_check")
def test_every_problem_steps_on_a_device(problem):
    method = "heavy_ball" if problem == "shifted_sine" else "smoothed_agda"
    batch = on_meta(jobs_of(f"problem={problem}", f"optimizer={method}"))
    with numerics(batch):
        run = PlainRun(batch, model_of(batch))
        carry = run.step(first_carry(run.rule, run.model), 0).carry
        row = measure(run.model, view_of(carry, run.rule), 1)
        assert all(tensor.is_meta for tensor in tree_leaves((carry[:-1], row)))
        if run.model.problem.batched:
            with BatchedStepper(batch).holding(0) as (_, carry):
                assert all(tensor.is_meta for tensor in tree_leaves(carry))


def test_start_and_sample_draw_on_a_device_what_they_draw_on_the_cpu(tmp_path, monkeypatch):
    batch = on_meta(jobs_of("problem=own", folder=own_problem(tmp_path, WITH_DATA)))
    on_cpu, on_device = model_of(dataclasses.replace(batch, device="cpu")), model_of(batch)
    with numerics(batch):
        assert PlainRun(batch, on_device).step(first_carry(batch.rules[0], on_device), 0).gradients
    assert on_device.problem.mean.is_meta
    monkeypatch.setattr(on_device.placement, "move", lambda tensor: tensor)  # Meta has no values.
    assert torch.equal(Samples(on_device).block(0, 0)[0], Samples(on_cpu).block(0, 0)[0])


def test_the_callers_generator_on_a_gpu_is_left_alone(monkeypatch):
    gpu = torch.Generator().manual_seed(1)
    monkeypatch.setattr(torch.cuda, "device", lambda device: contextlib.nullcontext())
    monkeypatch.setattr(torch.cuda, "manual_seed", gpu.manual_seed)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: gpu.get_state())
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: gpu.set_state(state))
    with own_randomness("cuda"):
        seed_all(2, "cuda")
        assert gpu.initial_seed() == 2
    assert gpu.initial_seed() == 1


def test_the_cpus_caches_do_not_limit_a_batch_on_a_device(monkeypatch, store):
    monkeypatch.setattr(preflight, "_CACHED_ELEMENTS", 8)
    here = jobs_of("seed=range(4)", f"store={store}")
    assert len(plan.plan(here, print)) == 2
    cluster = ["hardware=slurm", "hardware.device=cuda", "hardware.slurm.gpus=1"]
    assert len(plan.plan(jobs_of("seed=range(4)", f"store={store}", *cluster), print)) == 1


def test_clang_alone_is_handed_to_inductor(monkeypatch):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(inductor.shutil, "which", lambda name: name == "clang++")
    given = {}

    def compile_graph(graph, inputs, options):
        given.update(options)
        return graph

    monkeypatch.setattr("torch._inductor.compile", compile_graph)
    inputs = [torch.ones(2)]
    inductor.compile_graph(graphs.trace(lambda x: [x + 1], inputs), inputs)
    assert given["cpp.cxx"] == (None, "clang++")


@pytest.mark.parametrize("name", ["train_gan", "smooth_gan"])
def test_the_example_loops_step_on_a_device(name):
    source = (ROOT / f"examples/{name}.py").read_text("utf-8")
    names = {"range": lambda count: range(2)}
    with torch.device("meta"):
        exec(source[: source.index("\nprint(")], names)
    assert names["mean"].is_meta
