"""One whole step of a rule, the same in a sweep and in a torch optimizer."""

import contextlib
import dis
import functools
import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from torch import Tensor

from ncpl.memory.values import SCALARS, same
from ncpl.optim.arithmetic import mix
from ncpl.optim.fields import Part, Tunable, parts_of
from ncpl.optim.game import Game, State
from ncpl.optim.limits import RuleError
from ncpl.optim.rules import Rule


def play(rule: Rule, game: Game) -> None:
    """Take a step with a rule that ``Rule.at`` returned, and let an averaged output follow."""
    game.may_wait = rule.is_pure
    if rule.sparse_players and not any(o.decays for o in game.x.options + game.y.options):
        game.sparse = rule.sparse_players
    with contextlib.nullcontext() if rule.is_pure else _guarded(rule, game):
        rule.advance(game)
    if not game.has_turns and game.y_steps > 1:
        raise RuleError(
            f"{type(rule).__name__}.step ignores the option y_steps={game.y_steps}. Let it move y "
            "game.y_steps times, or leave the option out."
        )
    game.may_wait = True
    if rule.output in ("average", "ema"):
        count = vars(rule)["_iteration"] + 1
        for player in game.players:
            shares = [
                o.ema_share(count) if rule.output == "ema" else 1 / count for o in player.options
            ]
            game.afterwards(player, _follow, shares)


@contextlib.contextmanager
def _guarded(rule: Rule, game: Game) -> Iterator[None]:
    """Refuse a step that changes what it may not."""
    copies = {id(own): own for own in (rule, *game.x.rules, *game.y.rules)}.values()
    watches = [(own, _watch(own)) for twin in copies for own in (twin, *parts_of(twin).values())]
    with contextlib.ExitStack() as checks:
        if type(vars(rule)["_iteration"]) is int:  # A trace cannot compare values.
            checks.enter_context(game.x.guarded())
            checks.enter_context(game.y.guarded())
        yield
    for owner, changed in watches:
        for name in changed():
            _refuse_change(type(owner), name)


def _watch(owner: Tunable) -> Callable[[], list[str]]:
    """Return a function that names the attributes that have changed since."""
    now, before = vars(owner), dict(vars(owner))
    if all(map(_is_plain, before.values())):  # As is usual, and far quicker to compare.
        return lambda: [n for n in before | now if not same(before.get(n, ...), now.get(n, ...))]
    from ncpl.memory.snapshot import Snapshot

    # Comparing the values of a tensor would stop a trace.
    snapshot = Snapshot({"self": owner}, copies=lambda value: not isinstance(value, Tensor))
    return lambda: [re.split(r"\W", path)[1] for path in snapshot.changed()]


def _is_plain(value: object) -> bool:
    return (
        all(map(_is_plain, value)) if type(value) is tuple else isinstance(value, (*SCALARS, Part))
    )


def _follow(_: Rule, w: Tensor, state: State, share: float | Tensor) -> tuple[Tensor, State]:
    return w, {"output": mix(state["output"], share, w)}


def _refuse_change(cls: type, name: str) -> None:
    if isinstance(inspect.getattr_static(cls, name, None), functools.cached_property):
        return
    raise RuleError(
        f"{cls.__name__} changes self.{name} during a step{_place(cls, name)}. One rule serves "
        "many tensors and runs, and is not saved with them. To count steps, read self.iteration; "
        "keep anything else in a tensor's state (init_x, init_y) or in game.shared (init_shared)."
    )


def _place(cls: type, name: str) -> str:
    """Find the line that sets an attribute, or else the first that uses it, in a plain method."""
    uses = [
        (use.opname != "STORE_ATTR", Path(method.__code__.co_filename).name, use.positions.lineno)
        for base in cls.__mro__
        for method in vars(base).values()
        if inspect.isfunction(method) and not method.__name__.endswith("__")
        for use in dis.get_instructions(method)
        if use.opname.endswith("_ATTR") and use.argval == name and use.positions
    ]
    return " ({}, line {})".format(*min(uses)[1:]) if uses else ""
