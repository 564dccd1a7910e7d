"""A random problem and rule give the plain loop's result however they step, or are refused."""

import dataclasses
import functools
import random
import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import event, given, note, settings
from hypothesis import strategies as st

from ncpl.engine import Batch, Training
from ncpl.engine.backends.inductor import has_cpp_compiler
from ncpl.engine.errors import NotBatchable, ProblemError
from ncpl.engine.preflight import try_out

from . import generated, oracle

STEPS, SEEDS, ROUNDINGS = 18, [0, 0, 1, 1], 12


class Case:
    """One program, with a few runs of it."""

    def __init__(self, rng, folder):
        precision = rng.choice(["float32", "float64"])
        self.source = generated.problem(rng, precision) + generated.rule(rng)
        module = sys.modules["generated_program"] = types.ModuleType("generated_program")
        module.__file__ = str(Path(folder, f"program_{rng.getrandbits(48):x}.py"))
        Path(module.__file__).write_text(self.source, "utf-8")
        exec(compile(self.source, module.__file__, "exec"), vars(module))
        rules = [module.Method(**generated.settings(rng)) for _ in SEEDS]
        self.batch = Batch(
            module.Game,
            rules,
            SEEDS,
            STEPS,
            diverge_above=rng.choice([1e12, 1e300]),
            dtype=getattr(torch, precision),
            compile=False,
        )
        self.plain = functools.cache(self.plain)

    @functools.cached_property
    def outlook(self):
        return try_out(self.batch)

    def plain(self, run, rounding=None):
        batch = self.batch
        given = batch.make_problem, batch.rules[run], SEEDS[run], STEPS
        if rounding is None:
            return oracle.plain_loop(*given, batch.dtype, batch.diverge_above)
        with oracle.OtherRounding(rounding):
            return oracle.plain_loop(*given, batch.dtype, batch.diverge_above)

    def verdict(self, way):
        """Step "alone" or with a back end. Fail on a wrong number, and else say what happened."""
        try:
            outlook = self.outlook
            if way != "alone" and not outlook.vectorise:
                self.reason = outlook.obstacle
                return "not batched"
            runs = [0] if way == "alone" else range(len(SEEDS))
            changes = {"alone": {"vectorise": False}, "eager": {}}
            changes = changes.get(way, {"compile": True, "backend": way})
            training = Training(dataclasses.replace(self.batch.only(*runs), **changes))
            training.run(notify=lambda _: None)
        except NotBatchable as obstacle:
            self.reason = str(obstacle)
            return "not batched"
        except ProblemError as error:
            self.reason = str(error)
            return "refused"
        except (ArithmeticError, RuntimeError, TypeError, IndexError) as error:
            with pytest.raises(type(error)):
                self.plain(0)
            return "raised as the plain loop does"
        verdicts = [self.compare(run, training.result(run), way == "alone") for run in runs]
        return max(verdicts, key=["equal", "close", "within rounding"].index)

    def compare(self, run, result, exactly):
        wanted, eps = self.plain(run), torch.finfo(self.batch.dtype).eps
        found = oracle.Outcome(result.final, result.history, result.diverged_at)
        errors = gaps(found, wanted, 0)
        if not any(errors.values()):
            return "equal"
        assert not exactly, (errors, found, wanted)
        errors = gaps(found, wanted, 100 * eps)
        if not any(errors.values()):
            return "close"
        for rounding in range(ROUNDINGS):
            spread = gaps(self.plain(run, rounding), wanted, 0)
            errors = {name: error for name, error in errors.items() if error > 30 * spread[name]}
            if not errors:
                return "within rounding"
        raise AssertionError((run, errors, found, wanted))


def gaps(found, wanted, tolerance):
    """Return the largest difference in each result. It is infinite if the runs end differently."""
    ours, theirs = found.final | found.history, wanted.final | wanted.history
    if found.diverged_at != wanted.diverged_at:
        return dict.fromkeys(theirs, np.inf)
    largest = {}
    for name in theirs:
        a, b = (np.asarray(values[name], float) for values in (ours, theirs))
        with np.errstate(all="ignore"):
            agree = np.isclose(a, b, tolerance, 0) | ~(np.isfinite(a) | np.isfinite(b))
            largest[name] = np.where(agree, 0, np.nan_to_num(abs(a - b), nan=np.inf)).max()
    return largest


@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 2**32))
def test_a_program_gives_the_plain_loops_result_or_is_refused(tmp_path_factory, seed):
    case = Case(random.Random(seed), tmp_path_factory.getbasetemp())
    note(case.source)
    for way in ("alone", "lanes" if has_cpp_compiler() and seed % 3 == 0 else "eager"):
        event(f"{way}: {case.verdict(way)}")


def test_the_oracle_imports_nothing_of_ncpl():
    source = Path(oracle.__file__).read_text("utf-8")
    assert not re.search(r"(import|from) +(ncpl|\.)", source)
