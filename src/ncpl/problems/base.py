"""The base class of every problem, a user's own included."""

from dataclasses import dataclass
from typing import Any, ClassVar

from torch import Tensor

from ncpl.optim.limits import check_limits


@dataclass(kw_only=True)
class Problem:
    """min over x, max over y, of the mean of ``objective``. The fields are its config keys.

    Only ``start`` and ``objective`` are required. Write them for one run, in plain torch. A player
    is a tensor, a dict of tensors or an ``nn.Module``, and every method receives it in the form
    that ``start`` gave. The generators of torch, NumPy and Python are seeded before each call.
    Tensors and modules kept as attributes are moved to the run's device and precision.
    """

    #: The metric or summary entry that ranks runs.
    criterion: ClassVar[str] = "grad_norm"
    #: True for a criterion such as an accuracy.
    higher_is_better: ClassVar[bool] = False
    #: False scores the criterion itself and not its logarithm, so that it may be negative.
    log_score: ClassVar[bool] = True
    #: False where one run fills a core, so that batching would gain nothing.
    batched: ClassVar[bool] = True
    #: True lets a run round faster than a plain loop: numbers too small for full precision become
    #: 0, and compiled sums of products are fused.
    fast_arithmetic: ClassVar[bool] = False
    #: How many steps' samples ``sample`` draws at once.
    block: ClassVar[int] = 100
    #: True if f is quadratic, so that linear rules have a spectral radius.
    quadratic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_limits(self)

    def start(self, seed: int) -> tuple[Any, Any]:
        """Return (x₀, y₀)."""
        raise NotImplementedError

    def objective(self, x: Any, y: Any, sample: Any) -> Any:
        """Return F(x, y; sample), or (loss_x, loss_y). x arrives as ``predict`` returned it."""
        raise NotImplementedError

    def sample(self, count: int) -> Any:
        """Return ``count`` samples along the first axis of a tensor, or a tuple or dict of them."""
        return None

    def finite_sum(self) -> tuple[int, int] | None:
        """Return (examples, batch size), in place of ``sample``, if f is a mean over examples.

        A sample is then a tensor of row numbers, which are dealt out in whole shuffled epochs.
        """
        return None

    def predict(self, x: Any, sample: Any) -> Any:
        """Do the part of the objective that needs no y, to be reused until x or sample changes."""
        return x

    def metrics(self, x: Any, y: Any) -> dict[str, Tensor]:
        """Return cheap scalars to record along the run."""
        return {}

    def summary(self, x: Any, y: Any) -> dict[str, float]:
        """Return numbers to record once, at the output iterate. Any code may run here."""
        return {}

    def picture(self, x: Any, y: Any, axes: Any) -> None:
        """Draw the output iterate, such as a generator's samples, on matplotlib axes."""

    def project_x(self, x: Any) -> Any:
        """Project x, a tensor or a dict of its tensors, onto its constraint set."""
        return x

    def project_y(self, y: Any) -> Any:
        """Project y, a tensor or a dict of its tensors, onto its constraint set."""
        return y

    def primal(self, x: Any) -> Tensor | None:
        """Return Φ(x) = max over y of f(x, y), where it has a closed form."""
        return None

    def proximal_gap(self, x: Any, y: Any, centre: Any, l: float) -> Tensor | None:
        """Return the primal-dual gap of f + l‖x − centre‖², where it has a closed form."""
        return None

    def constants(self) -> dict[str, float]:
        """Return l, mu, sigma and delta where they are known; the theorems' stepsizes need them."""
        return {}

    def step_seconds(self) -> float:
        """Guess the cost of one run's step. It orders the work and weights the progress bar."""
        return 1e-5 if self.batched else 2e-3

    def defines(self, method: str) -> bool:
        """Say whether this problem has its own version of a method."""
        return method in vars(self) or getattr(type(self), method) is not getattr(Problem, method)
