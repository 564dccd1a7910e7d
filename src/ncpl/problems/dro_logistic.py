"""Distributionally robust logistic regression, after Zhang, Aybat and Gürbüzbalaban (2022).

Default data: Breast Cancer Wisconsin (Diagnostic), by W. Wolberg, O. Mangasarian, N. Street and
W. Street (UCI repository).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.func import grad_and_value
from torch.nn.functional import softplus

from ncpl.optim.limits import Count, NonNegative, Positive, SettingError
from ncpl.problems.base import Problem
from ncpl.problems.datasets import check_batch, split
from ncpl.problems.files import DataError, naming, read_libsvm
from ncpl.problems.simplex import project_simplex

_EVERY_ROW = slice(None)
#: A file with more entries than this stays sparse, unless a fifth of them are filled.
_SMALL = 2**24


class _SparseRows:
    """A CSR matrix in dense tensors, whose products with chosen rows autograd can follow."""

    def __init__(self, matrix: Any) -> None:
        self.shape, self.values = matrix.shape, torch.from_numpy(matrix.data)
        self.columns, self.offsets = (
            torch.tensor(a).long() for a in (matrix.indices, matrix.indptr)
        )

    def times(self, x: Tensor, rows: Tensor | slice) -> Tensor:
        lengths = self.offsets.diff()[rows]
        owners, places = torch.repeat_interleave(lengths), rows
        if isinstance(rows, Tensor):
            shifts = self.offsets[rows + 1] - lengths.cumsum(0)
            places = torch.arange(len(owners), device=x.device) + shifts[owners]
        products = self.values[places] * x.index_select(0, self.columns[places])
        return x.new_zeros(len(lengths)).index_add(0, owners, products)


@dataclass(kw_only=True)
class RobustLogistic(Problem):
    """(1/n)Σ yᵢ log(1 + exp(−bᵢaᵢᵀx)) + η Σ αxⱼ²/(1 + αxⱼ²) − ‖ny − 1‖²/(2n²).

    y weights the n examples, and lies on the simplex. η is ``penalty``.
    """

    batch_size: Count = 32
    #: A LIBSVM file with two classes. None takes the breast-cancer data, standardised.
    path: str | None = None
    #: Another, with the same labels and features, on which the result's accuracy is measured.
    test_path: str | None = None
    penalty: NonNegative = 1e-3
    alpha: Positive = 10.0

    criterion = "grad_phi_norm"
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        #: The products bᵢaᵢ, with bᵢ = 1 for the larger label and −1 for the smaller.
        self.signed = (
            _cancer(self.test_path) if self.path is None else _read(self.path, self.test_path)
        )
        check_batch(self.batch_size, self.signed["train"].shape[0])
        vars(self)["batched"] = isinstance(self.signed["train"], Tensor)

    def start(self, seed: int) -> tuple[Tensor, Tensor]:
        examples, features = self.signed["train"].shape
        x = torch.nn.init.xavier_uniform_(torch.empty(features, 1))
        return x[:, 0], torch.full((examples,), 1 / examples)

    def finite_sum(self) -> tuple[int, int]:
        return self.signed["train"].shape[0], self.batch_size

    def objective(self, x: Tensor, y: Tensor, sample: Tensor) -> Tensor:
        return self._value(x, y, self._losses(x, sample), sample)

    def project_y(self, y: Tensor) -> Tensor:
        return project_simplex(y)

    def primal(self, x: Tensor) -> Tensor:
        losses = self._losses(x, _EVERY_ROW)
        best = project_simplex((1 + losses.detach()) / len(losses))
        return self._value(x, best, losses, _EVERY_ROW)

    def metrics(self, x: Tensor, y: Tensor) -> dict[str, Tensor]:
        slope, phi = grad_and_value(self.primal)(x)
        return {"grad_phi_norm": slope.square().sum().sqrt(), "phi": phi}

    def summary(self, x: Tensor, y: Tensor) -> dict[str, float]:
        margins = {part: _margins(table, x, _EVERY_ROW) for part, table in self.signed.items()}
        return {f"{part}_accuracy": int((m > 0).sum()) / len(m) for part, m in margins.items()}

    def _losses(self, x: Tensor, rows: Tensor | slice) -> Tensor:
        return softplus(-_margins(self.signed["train"], x, rows), threshold=40)

    def _value(self, x: Tensor, y: Tensor, losses: Tensor, rows: Tensor | slice) -> Tensor:
        squares = self.alpha * x * x
        penalty = self.penalty * (squares / (1 + squares)).sum()
        return (y[rows] * losses).mean() + penalty - (y - 1 / len(y)).square().sum() / 2


def _margins(table: Tensor | _SparseRows, x: Tensor, rows: Tensor | slice) -> Tensor:
    return table[rows] @ x if isinstance(table, Tensor) else table.times(x, rows)


def _cancer(test_path: str | None) -> dict[str, Tensor | _SparseRows]:
    if test_path is not None:
        raise SettingError("test_path", test_path, "give the training file too, as path")
    inputs, labels = split("breast_cancer")[0]
    inputs = (inputs - inputs.mean(0)) / inputs.std(0)
    return {"train": torch.from_numpy(inputs * (2 * labels[:, None] - 1))}


def _read(path: str, test_path: str | None) -> dict[str, Tensor | _SparseRows]:
    """Return the signed examples. The training file fixes the two labels and the features."""
    with naming("path", path):
        train, labels = read_libsvm(path)
    if len(classes := np.unique(labels)) != 2:
        shown = ", ".join(f"{label:g}" for label in classes[:4]) + ", …" * (len(classes) > 4)
        raise SettingError("path", path, f"it has the labels {shown}. Give a file with exactly two")
    first = min(1, train.indices.min())  # Most files number their features from 1.
    parts = {"train": (train, labels)}
    if test_path is not None:
        with naming("test_path", test_path):
            parts["test"] = test, labels = read_libsvm(test_path)
            if len(others := np.setdiff1d(labels, classes)):
                raise DataError(f"it has the label {others[0]:g}. Use only the two of {path}")
            if test.indices.min() < first:
                raise DataError(f"it numbers its features from 0, and {path} from 1. Use one way")
        test.resize(len(labels), train.shape[1])
    return {part: _table(a[:, first:], b == classes[1]) for part, (a, b) in parts.items()}


def _table(inputs: Any, positive: Any) -> Tensor | _SparseRows:
    inputs.data *= np.repeat(2 * positive - 1, np.diff(inputs.indptr))
    is_dense = math.prod(inputs.shape) <= max(_SMALL, 5 * inputs.nnz)
    return torch.from_numpy(inputs.toarray()) if is_dense else _SparseRows(inputs)
