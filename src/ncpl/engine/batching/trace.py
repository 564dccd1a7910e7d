"""Traces one run's step and row into a ``Program``, or says why they would not repeat."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, fx
from torch.func import vmap

from ncpl.engine.backends import graphs
from ncpl.engine.backends.interface import Program, Progress
from ncpl.engine.backends.tape import function_of, record
from ncpl.engine.batch import Batch
from ncpl.engine.batching.calls import Call, record_call
from ncpl.engine.batching.differences import Differences
from ncpl.engine.batching.numbers import Number, exact_dtype, tensor_of
from ncpl.engine.batching.tape import CallTape, Draw, Reading, failing_closed
from ncpl.engine.errors import NotBatchable, is_ours
from ncpl.engine.plain.model import Model
from ncpl.engine.plain.objective import Objective
from ncpl.engine.plain.run import PlainRun
from ncpl.engine.plain.step import WHOLE, Carry, Oracle, PureGame
from ncpl.engine.recording import rows
from ncpl.memory.internals import (
    keystr,
    tree_flatten,
    tree_leaves,
    tree_leaves_with_path,
    tree_unflatten,
    without_modes,
)
from ncpl.memory.values import location
from ncpl.optim.fields import parts_of

#: A rule may take this many ways through its step, by the step's number.
_MOST_BRANCHES = 4
_ITERATION = ("iteration",)


class Branch(NamedTuple):
    """One way through a step."""

    first_step: int
    draws: list[Draw]
    #: The slots that it takes samples from, in order.
    slots: list[int]


class Trace:
    """Traces a spare run, whose first block of samples is drawn, from an example of its inputs.

    The program's carry is the leaves of ``carry``, and then the tensors that steps change. Its
    fixed inputs are ``settings``, and then the tensors that differ between seeds.
    """

    def __init__(
        self, run: PlainRun, differences: Differences, settings: dict[Any, Tensor], carry: Carry
    ) -> None:
        self._run, self._differences = run, differences
        self.settings, self._carry, self.block = settings, carry, run.samples.length
        self.sample_structure = run.samples.structure
        leaves, self.structure = tree_flatten(carry)
        #: The places in the carry of what a plain loop keeps as Python's numbers.
        self.numbers = {place for place, leaf in enumerate(leaves) if not torch.is_tensor(leaf)}
        self._leaves = [tensor_of(leaf, run.batch.device) for leaf in leaves]
        #: What each assumption of the steps means if it fails.
        self._faults: list[str] = []
        #: The same for the metrics, which are then not numbers.
        self.row_faults: list[str] = []
        #: An example of each input of the feed, by its name.
        self.feed: dict[Any, Tensor] = {}
        self.branches: list[Branch] = []
        self._calls: list[Call] = []
        with failing_closed():
            #: The columns of a row, after the cost and the gradient norms.
            self.columns = list(rows.measure(run.model, rows.view_of(carry, run.rule), 0))
            #: The branch of every step, if there are several.
            self.schedule = self._trace_branches()
            #: For each carried and each fixed tensor of the model, the paths of its aliases.
            self.carried, self.fixed = self._own_tensors()
            steps = [self._assemble_step(number) for number in range(len(self._calls))]
            row, self.metrics_obstacle = self._trace_row()
        #: Whether the rows hold the metrics. Otherwise they hold what these are taken from.
        self.has_metrics = self.metrics_obstacle is None
        #: A name for each input of the program's carry.
        self.names = [keystr(path).lstrip(".") for path, _ in tree_leaves_with_path(carry)]
        self.names += [paths[0] for paths in self.carried]
        own, held = self._inputs(self._calls[0]), len(settings) + len(self.fixed)
        examples = list(own.values())
        inputs = examples[:held], examples[held:], [*self.feed.values()]
        self.program = Program(steps, row, *inputs, run.model.problem.fast_arithmetic)

    def nested(self, state: Sequence[Any]) -> tuple[Carry, Sequence[Any]]:
        """Split the program's carry into a ``Carry``, and the tensors that steps change."""
        count = self.structure.num_leaves
        return tree_unflatten(state[:count], self.structure), state[count:]

    def checked(self, progress: Progress) -> Progress:
        """Return what a stretch gave. Raise if a run has stopped since an assumption failed."""
        if self._faults and not progress.stopped.is_meta:
            codes = progress.rows[0][-1, progress.stopped >= 0, 0]
            if len(codes := codes[codes < 0]):
                raise NotBatchable(self._faults[int(codes[0])])
        return progress

    def check_again(self) -> None:
        """See that nothing is read of what ``sample`` has newly changed."""
        with failing_closed():
            for branch in self.branches:
                self._trace_step(branch.first_step)
            if self.has_metrics:
                self._trace_metrics()

    def _trace_branches(self) -> Tensor | None:
        schedule, step = None, 0
        while True:
            call, branch = self._trace_step(step)
            self._calls.append(call)
            self.branches.append(branch)
            self._differences.by_step |= call.changed()
            if not (tests := self._tests(call)):
                return schedule
            if schedule is None:
                schedule = torch.full([self._run.batch.last_step + 1], -1)
            clock: dict[Hashable, Tensor] = {_ITERATION: self.feed[_ITERATION]}
            graph = call.tape.assemble(clock, {}, [test.node for test in tests], scratch=True)
            values = vmap(function_of(graph))(torch.arange(len(schedule)).to(clock[_ITERATION]))
            agree = [(v == t.value).flatten().cpu() for v, t in zip(values, tests, strict=True)]
            schedule[torch.stack(agree).all(0)] = len(self._calls) - 1
            if (schedule >= 0).all():
                return schedule
            if len(self._calls) == _MOST_BRANCHES:
                raise NotBatchable(tests[0].fault)
            step = int((schedule < 0).nonzero()[0])

    def _tests(self, call: Call) -> list[Reading]:
        """Return a call's branches on the step's number. Raise if it branches on anything else."""
        own = (self._differences.by_step | self._differences.by_seed) & call.before.keys()
        tests = []
        for reading in call.tape.readings:
            if sources := call.tape.sources(reading.node, {p: call.before[p] for p in own}):
                if sources != {_ITERATION} or reading.value is None:
                    raise NotBatchable(self._reason(reading, sources))
                tests.append(reading)
        return tests

    def _reason(self, reading: Reading, sources: set[Hashable]) -> str:
        """To the user, a field or a number in the state is no tensor."""
        numbers = {name: f"self.{name[1]}" for name in self.settings if name[0] == "rule"}
        numbers |= {("carry", place): "a number in the rule's state" for place in self.numbers}
        if not (names := sorted(numbers[name] for name in sources & numbers.keys())):
            return reading.fault
        if sources - numbers.keys() - {_ITERATION, ("factor",)}:
            return reading.fault
        return (
            f"it branches on {names[0]}, or gives it to a function such as math.sqrt or min"
            f"{reading.place}; the runs could step together if it used only operators, such as "
            "** 0.5, and torch's functions"
        )

    def _trace_step(self, step: int) -> tuple[Call, Branch]:
        run, batch, tape = self._run, self._run.batch, CallTape()
        model, number, slots = run.model, len(self._calls), dict[int, None]()
        example = next(iter(run.samples.blocks.values()), (0, []))[1]
        whole, batches = run.samples.tensors(WHOLE, 0), run.batches
        exact = exact_dtype(batch.device)
        zero, evaluations, conditional = self._carry.x[0].new_zeros(()), itertools.count(), []

        def fed(name: tuple[Any, ...], tensor: Tensor) -> Tensor:
            with without_modes():
                return tape.named(name, self.feed.setdefault(name, tensor[0]))

        def sample(slot: int) -> Any:
            if slot == WHOLE:
                return run.samples.sample(whole)
            slots[slot] = None
            return run.samples.sample([fed(("sample", slot, i), t) for i, t in enumerate(example)])

        @contextlib.contextmanager
        def repeating(slot: int) -> Iterator[None]:
            tape.stream = slot, next(evaluations)
            yield
            tape.stream = None

        def only_if(flag: Tensor) -> Any:
            if isinstance(flag, Number):  # A plain loop skips the gradient, and its sample too.
                bool(flag)
            conditional.append(flag)
            return contextlib.nullcontext()

        self.feed.setdefault(_ITERATION, torch.tensor(0, dtype=exact, device=batch.device))
        iteration = tape.named(_ITERATION, self.feed[_ITERATION] + step)
        settings = {name: tape.named(name, value) for name, value in self.settings.items()}
        # The limits on a built-in method's fields keep its quotients finite.
        is_built_in = all(map(is_ours, (run.rule, *parts_of(run.rule).values())))
        assume: Any = (lambda *_: None) if is_built_in else tape.assume
        numbers = {name: Number.of(value, assume) for name, value in settings.items()}
        carry, ones = self._named_carry(tape), zero[None] + 1
        exact_ones = ones.to(exact)
        uniform = functools.cache(lambda: fed(("uniform",), ones))
        oracle = Oracle(
            Objective(model),
            sample,
            batch.shared_batch,
            uniform,
            lambda: batches,
            repeating,
            only_if,
        )

        def take() -> list[Tensor]:
            factor = _factor(batch, carry, lambda: fed(("factor",), exact_ones))
            factor = Number.of(factor, assume) if isinstance(factor, Tensor) else factor
            options = batch.options_of(0).with_values(**_under("option", numbers))
            factor = options.factor(Number.of(iteration, assume), factor)
            rule = run.rule.with_values(**_under("rule", numbers)).at(iteration, factor)
            taken = PureGame(rule, options, carry, oracle).take_step()
            if skipped := {"x", "y"} - taken.gradients.keys():
                raise NotBatchable(f"the rule takes no gradient of {skipped.pop()} in some steps")
            squares = taken.squares()
            stop = ~(squares.sqrt() <= batch.diverge_above).all()
            checks = [(holds | stop, fault) for holds, fault in tape.checks]
            for holds, fault in reversed(tape.assumptions + checks):
                self._faults.insert(0, fault)  # Counted from the end, as a negative index is.
                squares, stop = squares.where(holds, -len(self._faults)), stop | ~holds
            stop = stop | (iteration >= settings["last"])
            if batch.budget is not None:
                stop = stop | (taken.carry.spent.gradient_calls > settings["budget"]) & (
                    iteration > 0
                )
            return [*map(self._kept, itertools.count(), tree_leaves(taken.carry)), squares, stop]

        call = record_call(run, self._differences, tape, take, lambda: run.step(self._carry, step))
        if conditional and (changed := call.changed()):
            raise NotBatchable(f"a gradient that only some runs take changes {min(changed)}")
        is_new = all(step != branch.first_step for branch in self.branches)
        for index, draw in enumerate(tape.draws if is_new else []):
            tape.inputs["draw", number, index] = tape.inputs.pop(("draw", index))
            self.feed["draw", number, index] = draw()
        return call, Branch(step, tape.draws, list(slots))

    def _kept(self, place: int, value: Any) -> Tensor:
        """Return what a step leaves at a place in the carry, which must be of the same kind."""
        if place < len(self._leaves):
            old, new = self._leaves[place], tensor_of(value, self._run.batch.device)
            is_number = isinstance(value, Number) or not isinstance(value, Tensor)
            new = new.to(old.dtype) if is_number and old.is_floating_point() else new
            if (new.shape, new.dtype, is_number) == (old.shape, old.dtype, place in self.numbers):
                return new
        raise NotBatchable(
            "a step changes the shape or the type of its state; start each entry as what it "
            "becomes, such as torch.zeros_like(x)"
        )

    def _own_tensors(self) -> tuple[list[list[str]], list[list[str]]]:
        """Group by location the tensors that steps change, and those that differ between seeds."""
        differences, before = self._differences, self._calls[0].before
        changing = {location(before[path])[0] for path in differences.by_step}
        differing = {location(before[path]) for path in differences.by_seed & before.keys()}
        carried: dict[Hashable, list[str]] = {}
        fixed: dict[Hashable, list[str]] = {}
        for path, tensor in before.items():
            if (where := location(tensor))[0] in changing:
                carried.setdefault(where, []).append(path)
            elif where in differing and path not in differences.unread:
                fixed.setdefault(where, []).append(path)
        differences.by_step |= {path for paths in carried.values() for path in paths}
        return list(carried.values()), list(fixed.values())

    def _assemble_step(self, number: int) -> fx.GraphModule:
        call = self._calls[number]
        self._tests(call)  # Another branch may change a tensor that this one reads.
        written = {p for p, *_ in self.carried if any(own.writes_to(p) for own in self._calls)}
        storages = [location(call.before[path])[0] for path in written]
        if len(set(storages)) < len(storages):
            raise NotBatchable("a step writes to a tensor of which it holds several views")
        kept = call.results(self.carried, written)
        outputs = [*call.outputs[:-2], *kept, *call.outputs[-2:]]
        return call.tape.assemble(self._inputs(call) | self.feed, self._own(call), outputs)

    def _trace_row(self) -> tuple[fx.GraphModule, str | None]:
        """Return the graph of a row, and why it lacks the metrics if it does."""
        model, first = self._run.model, len(self.settings) + len(self.fixed)
        try:
            with failing_closed():
                metrics, obstacle = self._trace_metrics(), None
        except NotBatchable as error:
            metrics, obstacle = None, str(error)

        def row(*inputs: Tensor) -> list[Tensor]:
            carry, own = self.nested(inputs[first:])
            view = rows.view_of(carry, self._run.rule)
            if metrics is None:
                return [*carry.spent, *tree_leaves(view), *own]
            values = [value for graph in metrics for value in graph(*inputs)]
            values += rows.other_columns(model, view).values()
            vector = [value.reshape(()).to(model.dtype) for value in values]
            return [*carry.spent, *([torch.stack(vector)] if vector else [])]

        examples = list(self._inputs(self._calls[0]).values())
        graph = graphs.simplified(graphs.without_writes(record(row, examples), examples))
        return graph, obstacle

    def _trace_metrics(self) -> list[fx.GraphModule]:
        """Return a graph for each iterate at which the metrics are taken."""
        model, found = self._run.model, []
        for prefix in rows.positions(model, rows.view_of(self._carry, self._run.rule)):
            tape = CallTape()
            view = rows.view_of(self._named_carry(tape), self._run.rule)
            at = functools.partial(
                _metric_values, model, tape, *rows.positions(model, view)[prefix]
            )
            call = record_call(self._run, self._differences, tape, at)
            own = self._own(call)
            self.row_faults += [fault for _, fault in tape.checks]
            if tape.draws:
                raise NotBatchable("it draws random numbers")
            for reading in tape.readings:
                if tape.sources(reading.node, own):
                    raise NotBatchable(reading.fault)
            found.append(tape.assemble(self._inputs(call), own, call.outputs, scratch=True))
        return found

    def _named_carry(self, tape: CallTape) -> Carry:
        leaves = enumerate(self._leaves)
        return self.nested([tape.named(("carry", i), t, i in self.numbers) for i, t in leaves])[0]

    def _own(self, call: Call) -> dict[Hashable, Tensor]:
        return {paths[0]: call.before[paths[0]] for paths in self.fixed + self.carried}

    def _inputs(self, call: Call) -> dict[Hashable, Tensor]:
        own = {name: tensor.clone() for name, tensor in self._own(call).items()}
        return {
            **self.settings,
            **{paths[0]: own[paths[0]] for paths in self.fixed},
            **{("carry", i): leaf for i, leaf in enumerate(self._leaves)},
            **{paths[0]: own[paths[0]] for paths in self.carried},
        }


def _metric_values(model: Model, tape: CallTape, x: list[Tensor], y: list[Tensor]) -> list[Tensor]:
    values = list(rows.metrics_at(model, x, y).values())
    for holds, _ in tape.checks:
        values = [value.where(holds, torch.nan) for value in values]
    return values


def _factor(batch: Batch, carry: Carry, fed: Callable[[], Tensor]) -> Tensor | float:
    if batch.options_of(0).schedule == "constant":
        return 1.0
    if not batch.follows_budget:
        return fed()
    factors = [*map(batch.factor, range(batch.steps))]
    table = torch.tensor(factors, dtype=exact_dtype(batch.device), device=batch.device)
    step = batch.steps_worth(carry.spent.gradient_calls).clamp(max=batch.steps - 1)
    return table.index_select(0, step[None])[0]


def _under(group: str, settings: dict[Any, Number]) -> dict[str, Tensor]:
    return {name[1]: value for name, value in settings.items() if name[0] == group}
