"""Expands a command's overrides, its experiments' grids, searches and seeds into single runs."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ncpl.config import sobol
from ncpl.config.axes import Axis, Grid, firsts, grid_of, laid_over, size, table_grid
from ncpl.config.composer import GROUPS, Composer, Config
from ncpl.config.job import is_stated
from ncpl.config.overrides import parse
from ncpl.config.schema import MOST_TRIALS
from ncpl.config.validation import check_settings
from ncpl.errors import InputError
from ncpl.store.identity import flatten

#: The keys that shape a sweep, and say nothing of any one run.
_STAGES = ("search", "trials", "confirm", "refine")
#: The searches whose trials are no jobs.
_IN_ROUNDS = ("refine", "halving")
_DRAWING = ("sobol", *_IN_ROUNDS)
_TABLES = ("optimizer.grid", "optimizer.space")


@dataclass(frozen=True)
class Refinement:
    """What ``search=refine`` or ``search=halving`` is to do with some overrides."""

    space: Grid
    trials: int
    seeds: list[int]
    #: The config's ``refine`` node.
    settings: Config
    kind: str


@dataclass(frozen=True)
class Point:
    """One run's overrides, or those that all trials of a refining search share."""

    overrides: tuple[str, ...]
    #: If the best setting is to be run again: the grid that it competes in, and the seeds.
    confirm: tuple[int, str] | None = None
    #: The number of its job in Hydra's own product. The runs of a search or of seeds share one.
    number: int = 0
    #: The grid that it belongs to, if that grid is there to find a best setting.
    contest: int | None = None
    refinement: Refinement | None = None


@dataclass(frozen=True)
class _Part:
    """A grid with one choice of groups, and with its search and its seeds spelled out."""

    grid: Grid
    #: The axes that are drawn together, once for each trial.
    drawn: Grid
    config: Config

    @property
    def crossed(self) -> Grid:
        return [axis for axis in self.grid if axis not in self.drawn]

    @property
    def size(self) -> int:
        count = self.config["refine"]["repeats"] if self._refines else self.config["trials"]
        return size(self.crossed) * (count or 1)

    @property
    def _refines(self) -> bool:
        return self.config["search"] in _IN_ROUNDS

    def refinement(self) -> Refinement | None:
        if not self._refines:
            return None
        axes = [axis for axis in self.grid if axis.key == "seed"]
        given = [parse(value).value() for axis in axes[-1:] for value in axis.values]
        seeds = [seed for seed in dict.fromkeys(given) if isinstance(seed, int)]
        first = self.config["seeds"][0] if self.config["seed"] is None else self.config["seed"]
        trials, settings, kind = (self.config[key] for key in ("trials", "refine", "search"))
        if trials * settings["repeats"] > MOST_TRIALS:
            raise InputError(
                f"trials={trials} with refine.repeats={settings['repeats']} is not allowed: "
                f"together they may have {MOST_TRIALS:,} trials."
            )
        if kind == "halving" and settings["ladder"]:
            raise InputError("refine.ladder scores whole runs, so it needs search=refine.")
        return Refinement(self.drawn, trials, seeds or [first], settings, kind)

    def overrides(self) -> Iterator[tuple[str, ...]]:
        """Yield each run's overrides, in the order of the axes."""
        if self._refines:
            yield from itertools.product(*(a.values for a in self.crossed if a.key != "seed"))
            return
        trials = sobol.draw(self.drawn, self.config["trials"]) if self.drawn else [()]
        crossed = self.crossed
        order = [[*self.drawn, *crossed].index(axis) for axis in self.grid]
        for trial in trials:
            for rest in itertools.product(*(axis.values for axis in crossed)):
                values = trial + rest
                yield tuple(values[place] for place in order)


class Expander:
    """Expands one command. ``params`` are those of ``hydra.sweeper.params``, which it outranks."""

    def __init__(
        self, composer: Composer, overrides: Sequence[str], params: Sequence[str] = ()
    ) -> None:
        self._composer = composer
        self._command = laid_over(grid_of(params, composer), grid_of(overrides, composer))
        self._experiments = [axis for axis in self._command if axis.selects("experiment")]

    def points(self) -> list[Point]:
        """Return every run, after checking their number against ``max_jobs``."""
        # The choices of the first job, so that Hydra need not compose anything for this alone.
        choices = self._experiments or _choices(self._command)
        limits = choices + [axis for axis in self._command if axis.key == "max_jobs"]
        limit = self._composer.sketch(firsts(limits))["max_jobs"]
        _check_size(size(self._command), limit)
        grids = list(self._experiment_grids())
        _check_size(sum(size(grid) for grid, _ in grids), limit)
        parts = [list(self._parts(grid, spaces)) for grid, spaces in grids]
        _check_size(sum(part.size for own in parts for part in own), limit)
        points, start = [], 0
        for index, (grid, _) in enumerate(grids):
            numbering = _Numbering(grid, start)
            for part in parts[index]:
                confirm = (index, seeds) if (seeds := part.config["confirm"]) else None
                if confirm:
                    self.seeds([f"seeds={seeds}"])
                contest = index if confirm or part.drawn or not self._experiments else None
                for overrides in part.overrides():
                    own = tuple(o for o in overrides if not _is_stage(parse(o).key_or_group))
                    number = numbering.of(overrides)
                    points.append(Point(own, confirm, number, contest, part.refinement()))
            start += size(grid)
        return points

    def seeds(self, overrides: Sequence[str]) -> list[int]:
        """Return the list of seeds that some overrides choose."""
        return _seeds(self._composer.sketch(overrides))

    def _experiment_grids(self) -> Iterator[tuple[Grid, Config]]:
        """Yield each grid, with the spaces that its experiment gives some optimizers."""
        composer = self._composer
        command = [axis for axis in self._command if axis not in self._experiments]
        if not self._experiments:
            yield command, {}
            return
        for experiment in self._experiments[-1].values:
            config = composer.sketch([experiment])
            node = config["experiment"] or {}
            params = composer.with_hydra([experiment]).hydra.sweeper.get("params") or {}
            tables = list(node.get("grids", {}).values()) or [params]
            grids = [table_grid(node.get("common", {}) | dict(t), composer) for t in tables]
            # Runs name their experiment only if it sets values outside its grids.
            is_global = config | {"experiment": None} != composer.sketch([])
            named = grid_of([experiment] if is_global else [], composer)
            for grid in grids:
                if (merged := self._merge(grid, command, grids)) is not None:
                    yield named + merged, node.get("spaces", {})

    def _merge(self, grid: Grid, command: Grid, siblings: list[Grid]) -> Grid | None:
        """Lay the command over a grid. An option that the experiment knows selects its grids."""
        if _options(command, "seeds"):
            grid = [axis for axis in grid if axis.key != "seed"]
        for group in ("problem", "optimizer", "protocol"):
            own, asked = _options(grid, group), _options(command, group)
            if own and asked:
                known = {option for other in siblings for option in _options(other, group)}
                kept = [option for option in asked if option in own or option not in known]
                if not kept:
                    return None
                narrowed = Axis.of(f"{group}={','.join(kept)}", self._composer)
                command = [narrowed if axis.selects(group) else axis for axis in command]
        return laid_over(grid, command)

    def _parts(self, grid: Grid, spaces: Config) -> Iterator[_Part]:
        """Split a grid by the axes that decide what else is swept, and add that."""
        shaping = sorted(filter(_shapes, grid), key=_rank)
        for choice in itertools.product(*(axis.values for axis in shaping)):
            chosen = [a.fixed(choice[shaping.index(a)]) if a in shaping else a for a in grid]
            choices, changes = _choices(chosen), [axis for axis in chosen if not axis.chooses]
            config = self._composer.compose(firsts(choices + changes))
            check_settings(config)
            unused = [axis for axis in changes if axis.key.partition(".")[0] == "refine"]
            if unused and config["search"] not in _IN_ROUNDS:
                raise InputError(f"{unused[0].first} has no effect without search=refine. Add it.")
            tables = config["optimizer"]
            for option in spaces.keys() & set(_options(choices, "optimizer")):
                tables = tables | {"space": spaces[option]}
            searched, drawn = self._search(changes, config | {"optimizer": tables})
            lists = [axis for axis in chosen if axis.selects("seeds")]
            experiments = [axis for axis in choices if axis.selects("experiment")]
            seeds = self.seeds(firsts(experiments + lists)) if lists else _seeds(config)
            if lists and any(axis.key.startswith("seeds.") for axis in changes):
                raise InputError(f"{lists[0].first} cannot be changed. List them, as in seed=0,1.")
            if config["seed"] is None and (lists or len(seeds) > 1):
                changes += table_grid({"seed": seeds}, self._composer)
            yield _Part(choices + searched + changes, drawn, config)

    def _search(self, part: Grid, config: Config) -> tuple[Grid, Grid]:
        """Return the axes that the optimizer's own tables add, and all axes that are drawn."""
        search, trials, optimizer = config["search"], config["trials"], config["optimizer"]
        # By name, so that the order of a command does not matter.
        intervals = sorted((axis for axis in part if axis.is_interval), key=lambda axis: axis.key)

        def unset(table: str) -> Grid:
            axes = table_grid(flatten(optimizer.get(table) or {}), self._composer, "optimizer.")
            return [axis for axis in axes if not any(other.replaces(axis) for other in part)]

        if trials and (search in _DRAWING or (search == "none" and not intervals)):
            added = unset("space")
            drawn = added + intervals
        else:
            on_grid = search == "grid" or (search == "unless_stated" and not is_stated(config))
            added, drawn = unset("grid") if on_grid else [], intervals
        if not trials and (drawn or search in _DRAWING):
            asked = drawn[0].override.input_line if drawn else f"search={search}"
            raise InputError(f"{asked} needs a number of points. Add trials=64, say.")
        if trials and not drawn:
            raise _nothing_to_draw(config)
        return added, drawn


class _Numbering:
    """Numbers a grid's points as Hydra's own sweeper does: the last axis turns fastest."""

    def __init__(self, grid: Grid, start: int) -> None:
        self._start = start
        self._offsets: dict[str, int] = {}
        for place, axis in enumerate(grid):
            stride = size(grid[place + 1 :])
            self._offsets |= {value: i * stride for i, value in enumerate(axis.values)}

    def of(self, overrides: Sequence[str]) -> int:
        return self._start + sum(self._offsets.get(override, 0) for override in set(overrides))


def require_single(config: Config, overrides: Sequence[str]) -> None:
    """Raise if a config asks for a sweep, in a place where only one run can happen."""
    experiment, seeds = config["experiment"], config["seeds"]
    sweeps = {
        "experiment": isinstance(experiment, dict) and "grids" in experiment,
        "seeds": config["seed"] is None and len(seeds) != 1,
        "search": config["search"] != "none",
        "trials": config["trials"] is not None,
        "confirm": config["confirm"] is not None,
    }
    if key := next((key for key, is_sweep in sweeps.items() if is_sweep), None):
        given = next((o for o in overrides if o.startswith(f"{key}=")), key)
        raise InputError(f"{given} describes a sweep. Add -m to run it, with the ncpl sweeper.")


def _nothing_to_draw(config: Config) -> InputError:
    optimizer = config["optimizer"]
    key = next((key for key, value in optimizer.items() if isinstance(value, float)), "tau1")
    interval = "tag(log,interval(1e-3,1))"
    if not optimizer.get("space"):
        cause, remedy = "its YAML file has no space: table", f"Add space: {{{key}: '{interval}'}}"
    elif config["search"] in ("grid", "unless_stated"):
        cause, remedy = f"search={config['search']} does not use its space", "Drop search="
    else:
        cause, remedy = "the command fixes every key of its space", "Leave one out"
    return InputError(
        f"trials={config['trials']} has nothing to draw for optimizer={optimizer.get('name')}: "
        f"{cause}. {remedy}, or give an interval, as in 'optimizer.{key}={interval}'."
    )


def _is_stage(key: str) -> bool:
    return key.partition(".")[0] in _STAGES


def _seeds(config: Config) -> list[int]:
    if not config["seeds"]:
        raise InputError("The list of seeds is empty. Put at least one number in it.")
    return list(config["seeds"])


def _choices(grid: Grid) -> Grid:
    """Return the choices of groups, other than of seeds, which become values of ``seed``."""
    return sorted((axis for axis in grid if axis.chooses and not axis.selects("seeds")), key=_rank)


def _options(grid: Grid, group: str) -> list[str]:
    return [v.partition("=")[2] for axis in grid if axis.selects(group) for v in axis.values]


def _shapes(axis: Axis) -> bool:
    if axis.is_interval:
        return False
    if axis.key == "seed":
        return "null" in (axis.override.input_line or "")
    return axis.chooses or _is_stage(axis.key) or axis.key.startswith(_TABLES)


def _rank(axis: Axis) -> int:
    """Order groups in a fixed way, so that the order of a command does not matter."""
    return GROUPS.index(axis.key) if axis.key in GROUPS else len(GROUPS)


def _check_size(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(
            f"This sweep has {count:,} jobs or more, above max_jobs={limit}. "
            f"Sweep fewer values, or add max_jobs={count}."
        )
