"""Tries a problem and a rule, so that a mistake is named before any work starts."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ncpl.engine.backends import choice
from ncpl.engine.batch import Batch
from ncpl.engine.batching.stepper import BatchedStepper
from ncpl.engine.checks import contract
from ncpl.engine.checks.exits import outside_calls
from ncpl.engine.checks.shared_state import refuse_shared_state
from ncpl.engine.errors import NotBatchable, ProblemError, headline, is_ours, place_of
from ncpl.engine.plain.model import model_of
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.recording.history import check_columns
from ncpl.engine.recording.rows import measure, view_of
from ncpl.engine.training import numerics
from ncpl.memory.internals import tree_leaves
from ncpl.optim.derivatives import REENTRANT
from ncpl.optim.limits import RuleError
from ncpl.optim.rules.base import check_rule

#: Beyond this, a batch's iterates fall out of a CPU's caches.
_CACHED_ELEMENTS = 2_000_000


@dataclass(frozen=True)
class Outlook:
    """What a few trial steps showed."""

    vectorise: bool
    #: Why runs that were meant to step together cannot.
    obstacle: str | None = None
    step_seconds: float = 0.0
    #: How many runs, and how many seeds, a batch on a CPU may have.
    most_runs: int = 1
    most_seeds: int = 1
    #: About how much memory each run of a batch needs for a step.
    run_bytes: int = 1
    two_losses: bool = False
    #: What the user may not expect.
    notes: tuple[str, ...] = ()


def try_out(batch: Batch) -> Outlook:
    """Step the first run alone, and then all together. Raise if the first cannot step at all."""
    with trying(batch) as run:
        model, carry = run.model, run.start()
        is_built_in = is_ours(model.problem) and is_ours(run.rule) and run.rule.batched
        contract.check_finite_sum(model.problem)
        with contract.refusing_grad(model, "metrics"), outside_calls() as calls:
            row = measure(model, view_of(carry, run.rule), 0)
        contract.check_metrics(row)
        check_columns(batch, model.problem, row)
        if not is_ours(model.problem):
            contract.check_summary(model, carry, set(row))
        with (
            contract.refusing_parted_writes(model),
            contract.refusing_grad(model, "objective"),
            outside_calls() as more,
        ):
            taken = run.step(carry, 0)
        contract.check_losses(run, taken)
        contract.check_data(run, taken)
        if not is_built_in:  # Ours are tried by the tests.
            refuse_shared_state(batch)
        outlook = Outlook(
            vectorise=model.problem.batched and run.rule.batched,
            step_seconds=model.problem.step_seconds(),
            two_losses=run.objective.two_losses,
            notes=(*contract.clock_note(calls + more * bool(row)), *contract.notes(run, taken)),
        )
        needs_lanes = batch.backend == "lanes"
        if needs_lanes and not outlook.vectorise:
            raise choice.lanes_refusal("the problem or the method has batched = False")
        if not outlook.vectorise or (is_built_in and len(batch.seeds) == 1 and not needs_lanes):
            return outlook
        try:
            stepper = BatchedStepper(batch)
        except NotBatchable as obstacle:
            if needs_lanes:
                raise choice.lanes_refusal(
                    f"these runs step one at a time, as {obstacle}"
                ) from None
            return dataclasses.replace(outlook, vectorise=False, obstacle=str(obstacle))
        if needs_lanes:
            choice.lanes_by_name(stepper.program, batch)
    if stepper.metrics_obstacle and not is_ours(model.problem):
        note = (
            f"computes its metrics one run at a time: {stepper.metrics_obstacle}. If that is "
            "slow, take them less often, as with eval_every=100."
        )
        outlook = dataclasses.replace(outlook, notes=(*outlook.notes, note))
    size = sum(tensor.numel() for tensor in tree_leaves((carry.x, carry.y, model.fixed())))
    most = min(stepper.most_runs, max(1, _CACHED_ELEMENTS // size))
    held = stepper.size * batch.dtype.itemsize
    return dataclasses.replace(
        outlook, most_runs=most, most_seeds=stepper.most_seeds, run_bytes=held
    )


@contextlib.contextmanager
def trying(batch: Batch) -> Iterator[PlainRun]:
    """Give the first run. Report a rule's fault as a problem's is, with its place in the file."""
    try:
        check_rule(batch.rules[0], batch.options_of(0))
    except ValueError as error:
        raise ProblemError(str(error)) from error
    try:
        with numerics(batch):
            yield PlainRun(batch, model_of(batch))
    except RuleError as error:
        place = "" if ", line " in str(error) else place_of(error)
        raise ProblemError(f"{error}{place}") from error
    except RuntimeError as error:
        if {"float", "double"} <= set(re.findall(r"\w+", str(error).lower())):
            raise ProblemError(
                f"A float32 tensor meets a float64 one{place_of(error)}: {headline(error)}. The "
                "players, the samples and the problem's tensors follow hardware.precision. Give "
                "any other tensor their type, as in .to(sample.dtype), and drop .float() and "
                ".double()."
            ) from error
        if "use_reentrant" not in str(error):
            raise
        raise ProblemError(REENTRANT) from error
