import numpy as np
import pytest
from support import sweep
from synthetic import fabricate

import ncpl
from ncpl.report.ablations import ablations
from ncpl.report.catalogue import Catalogue
from ncpl.report.claims import findings
from ncpl.report.leaderboard import boards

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


@pytest.mark.parametrize(("power", "verdict"), [(1, "holds"), (2, "fails")])
def test_rates_in_both_directions(store, power, verdict):
    def contraction(config):
        return 1e-3 / config["problem"]["kappa"] ** (
            2 if config["optimizer"]["name"] == "agda" else power
        )

    runs = ["problem=quadratic", "problem.kappa=2,8,32", PAIR[0], "optimizer.stepsizes=theorem"]
    fabricate(store, runs, lambda config: -1, contraction=contraction)
    assert finding(store, "at most like κ²", "either").verdict == "holds"
    assert finding(store, "at most like κ", "either").verdict == verdict
    assert finding(store, "the theorems' stepsizes", "either").verdict == verdict


def test_ablations_name_the_change_that_matters(store):
    for change in ("protocol=code", "optimizer.order=x_first", "problem.shared_noise=false"):
        fabricate(store, [*PAIR, change], lambda c: -9 if c["problem"]["shared_noise"] else -3)
    rows = {row.change: row for row in ablations(Catalogue(ncpl.load_runs(store)))}
    assert rows["x first"].matters == []
    assert rows["independent real data"].matters == ["agda", "smoothed_agda"]
    assert rows["independent real data"].gains["agda"].effect == pytest.approx(-6)


def test_the_leaderboard_compares_at_equal_cost_and_counts_divergence(store):
    def level(config):
        tau = config["optimizer"]["tau1"]
        return None if (tau, config["seed"]) == (1, 0) else -10 * tau

    grid = ["problem=sine", "optimizer=agda", "optimizer.tau1=0.1,0.5,1", "seed=0,1"]
    fabricate(store, grid, level)
    long = ncpl.load_runs(store)
    (entry,) = boards(Catalogue(long))[0].entries
    assert (entry.runs[0].config["optimizer"]["tau1"], entry.settings_tried, entry.score) == (
        0.5,
        3,
        -5,
    )

    short = sweep(store, "problem=sine", "optimizer=extragradient", "steps=25")
    entries = boards(Catalogue(long + short))[0].entries
    assert [entry.calls for entry in entries] == [100, 100]
    assert entries[0].score == pytest.approx(-5 * 50 / 90)
