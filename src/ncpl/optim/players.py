"""The optimizer that is put together from a step for each player."""

from typing import Unpack

from ncpl.optim import rules
from ncpl.optim.optimizer import MinimaxOptimizer, Options, Params
from ncpl.optim.steps import Step


class Players(MinimaxOptimizer):
    """Each player descends on its own loss, with its own step from ``ncpl.optim.steps``.

    ``order`` is "x_first", "y_first", "simultaneous", or one of these two:

        "extragradient": both take a trial step, and step from the old point with its gradients
        "optimistic": both steps are given 2g − (the previous g), and g itself at first

    With ``p`` or ``gamma``, x is smoothed as by ``Smoothed``. With ``k``, both players are drawn
    back every k steps, as in ``LookaheadAGDA``. A parameter group may set the fields of its step,
    under names such as "x.momentum". Cost: 2 gradient calls, and 4 for "extragradient".

    Example:
        >>> import torch
        >>> from ncpl.optim.steps import SGD, Exponentiated
        >>> x, y = torch.ones(2, requires_grad=True), torch.full([2], 0.5, requires_grad=True)
        >>> opt = Players([x], [y], x=SGD(lr=0.5), y=Exponentiated(lr=1), order="y_first")
        >>> _ = opt.step(lambda: x[0] * y[0])
        >>> print(f"{x[0].item():.4f} {y[0].item():.4f}")
        0.6345 0.7311
    """

    def __init__(
        self,
        min_params: Params,
        max_params: Params,
        x: Step,
        y: Step,
        order: str = "x_first",
        p: float | None = None,
        gamma: float | None = None,
        beta: float = 0.5,
        k: int | None = None,
        alpha: float = 0.5,
        **options: Unpack[Options],
    ) -> None:
        rule = rules.PlayersRule(
            x=x, y=y, order=order, p=p, gamma=gamma, beta=beta, k=k, alpha=alpha
        )
        super().__init__(min_params, max_params, rule, **options)
