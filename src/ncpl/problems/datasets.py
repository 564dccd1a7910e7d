"""The small data sets that scikit-learn ships, split for training, validation and testing."""

import importlib.util
from typing import Annotated, Any

from ncpl.optim.limits import SettingError, number, up_to

Seed = Annotated[int, number(lambda v: 0 <= v < 2**32, "a whole number, 0 or above")]
#: Limits far above real use, so that a slip does not fill the memory. A side is that of a square.
Examples = Annotated[int, up_to(100_000_000)]
Size = Annotated[int, up_to(1_000_000)]
Side = Annotated[int, up_to(20_000)]


def split(name: str) -> list[tuple[Any, Any]]:
    """Return (inputs, labels) for a fixed, stratified 60/20/20 split of ``load_<name>``."""
    require_sklearn(f"The {name} data")
    from sklearn import datasets
    from sklearn.model_selection import train_test_split

    def divide(inputs: Any, labels: Any, held: float) -> list[tuple[Any, Any]]:
        parts = train_test_split(inputs, labels, test_size=held, stratify=labels, random_state=0)
        return [(parts[0], parts[2]), (parts[1], parts[3])]

    inputs, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    train, rest = divide(inputs, labels, 0.4)
    return [train, *divide(*rest, 0.5)]


def require_sklearn(user: str) -> None:
    """Raise if scikit-learn, which is optional, is not installed."""
    if importlib.util.find_spec("sklearn") is None:
        raise ImportError(f"{user} needs scikit-learn: pip install scikit-learn.")


def check_batch(batch_size: int, examples: int) -> None:
    """Raise if a batch is larger than the data."""
    if batch_size > examples:
        remedy = f"there are {examples} training examples, so use at most that"
        raise SettingError("batch_size", batch_size, remedy)
