import numpy as np
import pytest
from synthetic import fabricate

import ncpl
from ncpl.paper.ablations import ablations
from ncpl.paper.claims import findings
from ncpl.report.catalogue import Catalogue

PAIR = ["optimizer=agda,smoothed_agda", "seeds=fresh"]


def finding(store, claim, protocol="code"):
    found = findings(Catalogue(ncpl.load_runs(store)))
    return next(f for f in found if f.claim.endswith(claim) and f.protocol == protocol)


def levels(lead, diverges=lambda method, seed: False):
    """Seeds differ by decades, so only pairing them shows a small lead."""

    def level(config):
        method, seed = config["optimizer"]["name"], config["seed"]
        shared = -5 + np.random.default_rng(seed).normal(0, 2)
        return None if diverges(method, seed) else shared - (method != "agda") * lead(seed)

    return level


@pytest.mark.parametrize(
    ("level", "verdict", "diverged"),
    [
        (levels(lambda seed: 0.2), "holds", (0, 0)),
        (levels(lambda seed: -0.2), "fails", (0, 0)),
        (levels(lambda seed: 0.01), "fails", (0, 0)),
        (levels(lambda seed: (-1) ** seed), "inconclusive", (0, 0)),
        (levels(lambda seed: 3, lambda m, seed: m != "agda" and seed % 2), "inconclusive", (10, 0)),
        (levels(lambda seed: 3, lambda m, seed: m != "agda" and seed % 5), "fails", (16, 0)),
        (levels(lambda seed: -3, lambda m, seed: m == "agda" and seed % 5), "holds", (0, 16)),
        (levels(lambda seed: 3, lambda m, seed: True), "fails", (20, 20)),
    ],
)
def test_a_comparison_finds_the_planted_truth(store, level, verdict, diverged):
    fabricate(store, PAIR, level)
    found = finding(store, "Linear WGAN: Smoothed-AGDA beats AGDA")
    assert (found.verdict, found.estimate.diverged, found.estimate.count) == (verdict, diverged, 20)
    assert finding(store, "Linear WGAN: Smoothed-AGDA beats AGDA", "text").verdict == "no runs"


def test_tuning_seeds_and_too_few_seeds_decide_nothing(store):
    fabricate(store, [*PAIR, "seed=range(20)"], levels(lambda seed: 3))
    assert finding(store, "Linear WGAN: Smoothed-AGDA beats AGDA").verdict == "no runs"
    fabricate(store, [*PAIR, "seeds=fresh_three"], levels(lambda seed: 3))
    assert finding(store, "Linear WGAN: Smoothed-AGDA beats AGDA").verdict == "inconclusive"


@pytest.mark.parametrize(("lead", "verdict"), [(1, "holds"), (-1, "fails")])
def test_the_other_claims_in_both_directions(store, lead, verdict):
    regression = ["problem=robust_regression", "problem.batch_size=100,1000", *PAIR]
    regression += ["problem.offset_seed=null"]
    fabricate(store, regression, levels(lambda seed: lead))
    assert finding(store, "full batch: Smoothed-AGDA beats AGDA").verdict == verdict
    assert finding(store, "minibatch: Smoothed-AGDA beats AGDA").estimate.effect == pytest.approx(
        lead
    )

    grid = ["optimizer=agda", "optimizer.tau1=0.1,0.5", "optimizer.tau2=1"]
    for seeds in ("seeds=five", "seeds=fresh"):
        fabricate(store, [*grid, seeds], lambda config: -lead * config["optimizer"]["tau1"])
    assert finding(store, "(0.5, 1) is AGDA's best setting").verdict == verdict

    neural = ["problem=wgan_neural", "optimizer=smoothed_agda,rmsprop", "seeds=fresh"]
    fabricate(
        store, neural, lambda c: -1.5 if c["optimizer"]["name"] == "rmsprop" else 1.5 * (lead - 1)
    )
    assert finding(store, "Neural WGAN: RMSprop beats Smoothed-AGDA").verdict == verdict
    assert (
        finding(store, "Neural WGAN: the critic's gradient levels off above zero").verdict
        == verdict
    )


def test_ablations_name_the_change_that_matters(store):
    for change in ("protocol=code", "optimizer.order=x_first", "problem.shared_noise=false"):
        fabricate(store, [*PAIR, change], lambda c: -9 if c["problem"]["shared_noise"] else -3)
    rows = {row.change: row for row in ablations(Catalogue(ncpl.load_runs(store)))}
    assert rows["x first"].matters == []
    assert rows["independent real data"].matters == ["agda", "smoothed_agda"]
    assert rows["independent real data"].gains["agda"].effect == pytest.approx(-6)
