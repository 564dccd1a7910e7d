"""AUC maximisation in its square-loss minimax form, after Ying, Wen and Lyu (2016).

Data: Breast Cancer Wisconsin (Diagnostic), by W. Wolberg, O. Mangasarian, N. Street and W. Street
(UCI repository).
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ncpl.optim.limits import Count
from ncpl.problems.base import Problem
from ncpl.problems.datasets import check_batch, split


@dataclass(kw_only=True)
class CancerAUC(Problem):
    """The mean over pairs of (1 − s₊ + s₋)² for a linear score s, as a sum over single examples.

    With p the share of positives, a positive example gives (1 − p)[(s − a)² − 2(1 + α)s] and a
    negative one p[(s − b)² + 2(1 + α)s]; each adds −p(1 − p)α². x is (w, a, b) and y is α.
    """

    batch_size: Count = 32
    #: True also records how far the training loss is above its minimum, and ranks runs by that.
    #: The validation loss tells methods apart less well, since all soon reach its floor.
    suboptimality: bool = False

    criterion = "validation_loss"
    fast_arithmetic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        parts = split("breast_cancer")
        mean, std = parts[0][0].mean(0), parts[0][0].std(0)
        self.train, self.validation, self.test = [
            (torch.tensor((a - mean) / std), torch.tensor(1.0 - benign)) for a, benign in parts
        ]
        self.share = float(self.train[1].mean())
        check_batch(self.batch_size, len(self.train[0]))
        if self.suboptimality:
            vars(self)["criterion"] = "suboptimality"
            # The loss over pairs is 1 − 2wᵀd + wᵀHw.
            sides = [self.train[0][self.train[1] == label] for label in (1, 0)]
            d = sides[0].mean(0) - sides[1].mean(0)
            self.hessian = d.outer(d) + sum(side.T.cov(correction=0) for side in sides)
            self.best = torch.linalg.solve(self.hessian, d)

    def start(self, seed: int) -> tuple[dict[str, Tensor], Tensor]:
        w = 0.01 * torch.randn(self.train[0].shape[1])
        return {"w": w, "a": torch.zeros(()), "b": torch.zeros(())}, torch.zeros(())

    def sample(self, count: int) -> Tensor:
        return torch.randint(len(self.train[0]), (count, self.batch_size))

    def objective(self, x: dict[str, Tensor], y: Tensor, sample: Tensor) -> Tensor:
        score, positive, p = _score(x, self.train[0][sample]), self.train[1][sample], self.share
        if_positive = (1 - p) * ((score - x["a"]) ** 2 - 2 * (1 + y) * score)
        if_negative = p * ((score - x["b"]) ** 2 + 2 * (1 + y) * score)
        return (positive * if_positive + (1 - positive) * if_negative).mean() - p * (1 - p) * y * y

    def metrics(self, x: dict[str, Tensor], y: Tensor) -> dict[str, Tensor]:
        score, positive = _score(x, self.validation[0]), self.validation[1]
        weights = [member / member.sum() for member in (positive, 1 - positive)]
        means = [(w * score).sum() for w in weights]
        spread = sum((w * (score - m) ** 2).sum() for w, m in zip(weights, means, strict=True))
        found = {"validation_loss": (1 - means[0] + means[1]) ** 2 + spread}
        if self.suboptimality:
            offset = x["w"] - self.best
            found["suboptimality"] = (offset @ self.hessian * offset).sum()
        return found

    def summary(self, x: dict[str, Tensor], y: Tensor) -> dict[str, float]:
        from sklearn.linear_model import LogisticRegression
        from sklearn.metrics import roc_auc_score

        train, (inputs, labels) = ([t.cpu() for t in part] for part in (self.train, self.test))
        logistic = LogisticRegression().fit(*train).decision_function(inputs)
        return {
            "test_auc": float(roc_auc_score(labels, _score(x, self.test[0]).cpu())),
            "logistic_test_auc": float(roc_auc_score(labels, logistic)),
        }


def _score(x: dict[str, Tensor], inputs: Tensor) -> Tensor:
    return (inputs * x["w"]).sum(-1)
