"""Group DRO and deep AUC maximisation, against their formulas and scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn.metrics import recall_score, roc_auc_score
from support import sweep
from torch.nn.functional import cross_entropy

from ncpl.engine.plain.seeding import drawing
from ncpl.optim.limits import SettingError
from ncpl.problems import deep_auc
from ncpl.problems.deep_auc import DeepAUC
from ncpl.problems.group_dro import GroupDRO

from .test_files import IMAGES, LABELS, idx, idx_folder


@pytest.fixture(autouse=True)
def seeded():
    with drawing(0), torch.no_grad():
        yield


@pytest.mark.parametrize("count", [5, 1078])  # Five images leave some groups out.
def test_group_dro_weights_the_mean_loss_of_each_group_in_the_batch(count):
    problem, y, rows = GroupDRO(), torch.rand(10).softmax(0), torch.arange(count)
    net, (images, labels) = problem.start(0)[0], (part[rows] for part in problem.train)
    each = cross_entropy(net(images / 16), labels, reduction="none")
    expected = sum(y[k] * each[labels == k].mean() for k in labels.unique())
    torch.testing.assert_close(problem.objective(problem.predict(net, rows), y, rows), expected)


def test_group_dro_learns_and_reports_the_lowest_recall(store):
    (run,) = sweep(store, "problem=group_dro", "steps=150", "rows=2")
    problem = GroupDRO()
    net = problem.start(0)[0]
    net.load_state_dict({k: torch.tensor(run.final[f"x.{k}"]) for k in net.state_dict()})
    for part in ("validation", "test"):
        images, labels = getattr(problem, part)
        recalls = recall_score(labels, net(images / 16).argmax(1), average=None)
        assert run.summary[f"{part}_worst_group_accuracy"] == pytest.approx(recalls.min())
        assert run.summary[f"{part}_accuracy"] > 0.5


def test_a_folders_labels_need_not_count_from_zero_but_must_agree(tmp_path):
    problem = GroupDRO(path=str(idx_folder(tmp_path)), batch_size=4)
    assert problem.test[1].tolist() == [0, 1, 2, 3, 0]
    train, held = (set(map(bytes, p[0].numpy())) for p in (problem.train, problem.validation))
    assert (len(train), len(held)) == (21, 9)
    assert train | held == set(map(bytes, IMAGES.astype(np.uint8)))
    assert problem.predict(problem.start(0)[0], torch.arange(4)).shape == (4,)
    (tmp_path / "t10k-labels-idx1-ubyte").write_bytes(idx(LABELS[:5] % 9))
    with pytest.raises(SettingError, match=r"\[0, 4, 6\] for testing"):
        GroupDRO(path=str(tmp_path), batch_size=4)


def test_deep_auc_is_the_margin_loss():
    problem, y = DeepAUC(margin=0.7), torch.tensor(0.4)
    net, (images, positive) = problem.start(0)[0], problem.train
    a, b, h = net.a.fill_(0.8), net.b.fill_(0.3), net(images / 16)[:, 0].sigmoid()
    p, plus, minus = positive.double().mean(), positive.double(), (~positive).double()
    assert 0.098 < p <= 0.1
    terms = (1 - p) * (h - a) ** 2 * plus + p * (h - b) ** 2 * minus
    terms += 2 * y * (p * (1 - p) * 0.7 + p * h * minus - (1 - p) * h * plus)
    rows = torch.arange(len(h))
    found = problem.objective(problem.predict(net, rows), y, rows)
    torch.testing.assert_close(found, terms.mean() - p * (1 - p) * y**2)


def test_the_auc_counts_ties_as_half():
    scores, positive = torch.randint(5, (60,)).double(), torch.rand(60) < 0.3
    found = deep_auc._auc(scores[positive], scores[~positive])
    assert float(found) == pytest.approx(roc_auc_score(positive, scores))


def test_deep_auc_learns_in_a_batch(store):
    for run in sweep(store, "problem=deep_auc", "seed=0,1", "steps=100", "rows=2"):
        assert run.provenance["batch"] == 2
        assert run.summary["test_auc"] > 0.75
        assert run.final["x.a"] > run.final["x.b"]
