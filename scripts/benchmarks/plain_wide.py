"""AGDA on robust logistic regression, as a plain script: plain_wide.py FILE STEPS EVERY."""

import sys

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_svmlight_file


def project(y: np.ndarray) -> np.ndarray:
    levels = (np.sort(y)[::-1].cumsum() - 1) / np.arange(1, len(y) + 1)
    return np.asarray(np.maximum(y - levels.max(), 0))


def main(file: str, steps: int, every: int) -> None:
    inputs, labels = load_svmlight_file(file)
    signed, rng = inputs.multiply(labels[:, None]).tocsr(), np.random.default_rng(0)
    n, d = signed.shape
    x, y = rng.uniform(-1, 1, d) * (6 / (d + 1)) ** 0.5, np.full(n, 1 / n)

    def slope(table: np.ndarray, weights: np.ndarray) -> np.ndarray:
        of_losses = -table.T @ (weights * expit(-(table @ x))) / len(weights)
        return np.asarray(of_losses + 0.02 * x / (1 + 10 * x * x) ** 2)

    order = np.concatenate([rng.permutation(n) for _ in range(steps * 32 // n + 1)])
    for step, rows in enumerate(order[: steps * 32].reshape(steps, 32), 1):
        batch = signed[rows]
        x -= slope(batch, y[rows])
        pull = np.bincount(rows, np.logaddexp(0, -(batch @ x)), n) / 32
        y = project(y + 0.003 * (pull - y + 1 / n))
        if step % every == 0:
            best = project((1 + np.logaddexp(0, -(signed @ x))) / n)
            print(step, np.linalg.norm(slope(signed, best)))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
