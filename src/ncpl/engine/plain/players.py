"""A player (a tensor, a dict of tensors or a module) as a list of tensors, and back."""

from typing import Any

import torch
from torch import Tensor, nn

from ncpl.engine.errors import ProblemError
from ncpl.memory.snapshot import listing
from ncpl.memory.values import is_parameter


class Layout:
    """The names and shapes of one player's trainable tensors.

    A list of *pieces* holds either those tensors, or one vector that joins them all. A module's
    parameters are trained in place, and so are the tensors of any other player if ``in_place``.
    Otherwise its tensors are only the values to start from.
    """

    def __init__(self, name: str, player: Any, in_place: bool = False) -> None:
        self.name = name
        self.module = player if isinstance(player, nn.Module) else None
        self._is_tensor = isinstance(player, Tensor)
        #: The user's own player, if it is trained in place.
        self.own = player if in_place or self.module is not None else None
        named = self.named(player)
        #: For each key, the first that has the same tensor.
        self._ties = {key: key for key in named}
        if self.own is not None:
            firsts: dict[int, str] = {}
            self._ties = {key: firsts.setdefault(id(t), key) for key, t in named.items()}
        #: Whether two keys start from one tensor, and are not tied.
        self.repeats = self.own is None and len(set(map(id, named.values()))) < len(named)
        self._all = {} if self.own is None else {key: named[key] for key in self._ties.values()}
        named = {k: t for k, t in self._all.items() if t.requires_grad} if self._all else named
        if not named or not all(tensor.is_floating_point() for tensor in named.values()):
            raise self._refusal(player)
        self.shapes = {key: tensor.shape for key, tensor in named.items()}
        self.sizes = [shape.numel() for shape in self.shapes.values()]
        #: The tensors that are trained in place.
        self.params = list(named.values()) if self._all else []

    def admit_thawed(self) -> None:
        """Add the parameters that were frozen at the start, and now require a gradient."""
        if len(self._all) > len(self.params):
            thawed = (k for k, p in self._all.items() if p.requires_grad and k not in self.shapes)
            self._hold([*self.shapes, *thawed])

    def shorten(self, count: int) -> None:
        """Forget all parameters but the first ``count``: those that thawed in a step undone."""
        if len(self.params) > count:
            self._hold(list(self.shapes)[:count])

    def _hold(self, names: list[str]) -> None:
        self.shapes = {name: self._all[name].shape for name in names}
        self.sizes = [shape.numel() for shape in self.shapes.values()]
        self.params = [self._all[name] for name in names]

    def tensors(self, player: Any) -> list[Tensor]:
        """Return the trainable tensors of a player of this layout."""
        untrained = self._ties.keys() - self.shapes.keys()
        named = self.named(player)
        shapes = {key: tensor.shape for key, tensor in named.items() if key not in untrained}
        if shapes != self.shapes:
            raise ProblemError(
                f"{self.name} changed shape, from {self.shapes} to {shapes}. "
                "Keep the shapes the same for every seed, and in a projection."
            )
        return [named[key] for key in self.shapes]

    def player(self, pieces: list[Tensor]) -> Any:
        """Return the tensor, or else the dict of tensors, that some pieces hold."""
        named = dict(zip(self.shapes, self.split(pieces), strict=True))
        if self._all and self.module is None:
            named = {key: named.get(first, self._all[first]) for key, first in self._ties.items()}
        return named[""] if self._is_tensor else named

    def join(self, tensors: list[Tensor], count: int = 1) -> list[Tensor]:
        """Return ``count`` pieces: the tensors themselves, or one vector."""
        return tensors if len(tensors) == count else [torch.cat([t.reshape(-1) for t in tensors])]

    def split(self, pieces: list[Tensor]) -> list[Tensor]:
        """Return the player's tensors, as views of the pieces."""
        if len(pieces) == len(self.sizes):
            return pieces
        parts = zip(pieces[0].split(self.sizes), self.shapes.values(), strict=True)
        return [part.view(shape) for part, shape in parts]

    def fixed(self) -> dict[str, Tensor]:
        """Return what it holds besides trainable parameters: buffers and frozen weights."""
        if self.module is None:
            return {key: tensor for key, tensor in self._all.items() if key not in self.shapes}
        frozen = {k: p for k, p in self.module.named_parameters() if k not in self.shapes}
        return frozen | dict(self.module.named_buffers())

    def not_own(self, player: Any) -> set[Tensor]:
        """Return those tensors of a player that are neither trained in place nor frozen."""
        return set(self.named(player).values()) - set(self._all.values())

    def named(self, player: Any) -> dict[str, Tensor]:
        """Return a player's tensors by key, frozen parameters too. Raise if it is no player."""
        if isinstance(player, nn.Module):
            if any(map(nn.parameter.is_lazy, player.parameters())):
                raise ProblemError(
                    f"{self.name} has a lazy layer without weights. Call it once in start."
                )
            return dict(player.named_parameters())
        tensors = {"": player} if isinstance(player, Tensor) else player
        is_dict = isinstance(tensors, dict) and len(tensors) > 0
        if not is_dict or not all(
            torch.is_tensor(t) and t.is_floating_point() for t in tensors.values()
        ):
            raise self._refusal(player)
        return dict(tensors)

    def _refusal(self, player: Any) -> ProblemError:
        return ProblemError(
            f"{self.name} must be a float tensor, a dict of float tensors or an nn.Module with "
            f"trainable parameters, but it is {player!r:.80}."
        )


def layout_of(name: str, player: Any, problem: type) -> Layout:
    """Return the layout of a player that ``start`` gave.

    A tensor that is a parameter, or requires a gradient, is trained in place as in a plain loop.
    So its hooks, its ties and the problem's references to it hold. A global one is not, since runs
    would share it.
    """
    values = Layout(name, player)
    if values.module is not None:
        return values
    named = values.named(player)
    own = {id(tensor) for tensor in named.values() if is_parameter(tensor)}
    if own:
        own -= set(map(id, listing({}, [problem]).values.values()))
    if not own:
        return values
    named = {
        k: t if id(t) in own else t.detach().clone().requires_grad_() for k, t in named.items()
    }
    return Layout(name, player if isinstance(player, Tensor) else named, in_place=True)
