import copy

import pytest
from support import sweep

import ncpl
from ncpl.commands import full_report
from ncpl.paper import bounds, noise
from ncpl.paper.theory_claims import theory_findings
from ncpl.report.runs.catalogue import Catalogue

PAIR, THEOREM = "optimizer=agda,smoothed_agda", "optimizer.stepsizes=theorem"


def finding(runs, claim):
    return next(f for f in theory_findings(Catalogue(runs)) if claim in f.claim)


def test_the_separating_quadratic_costs_agda_a_power_of_kappa_more(store):
    both = ["problem=separating", "optimizer.tau2=1.5", "steps=2"]
    for kappa in (16, 64, 1024):
        own = [f"problem.kappa={kappa}", f"optimizer.tau1={1 / kappa},{2 / kappa}"]
        sweep(store, *both, *own, "optimizer=agda")
    sweep(store, *both, "problem.kappa=16,64,1024", "optimizer=smoothed_agda", "optimizer.tau1=0.5")
    found = finding(
        ncpl.load_runs(store), "Separating quadratic: Smoothed-AGDA scales better in κ than AGDA"
    )
    assert (found.verdict, found.check) == ("holds", False)
    table = full_report(ncpl.load_runs(store)).plots
    costs = (
        next(plot for plot in table if plot.name == "theory").render()[1].set_index(["series", "x"])
    )
    # From an independent computation of the spectral radii.
    assert costs["y"]["agda"].tolist() == pytest.approx([3530, 56_581, 1.4487e7], rel=1e-3)
    assert costs["y"]["smoothed_agda"].tolist() == pytest.approx([891, 3544, 56_595], rel=1e-3)


def test_the_figures_and_tables_follow_from_noisy_runs(store):
    noisy = ["problem=quadratic", "problem.kappa=2", "problem.sigma=1", "protocol=text"]
    runs = sweep(store, *noisy, PAIR, THEOREM, "steps=64", "seed=0,1,2")
    found = [f for f in theory_findings(Catalogue(runs)) if f.source == "Table 2"]
    assert [f.estimate.effect for f in found] == pytest.approx([0.25, 0, 0.25, 0, 2], abs=0.01)
    assert [found[i].note[-4:] for i in (0, 2)] == [" 2e4", "7e13"]
    for rate in noise.noisy_rates(Catalogue(runs)).values():
        assert rate.sampled()[64] == pytest.approx(rate.errors()[1], rel=0.15)

    report = full_report(runs)
    drawn = {plot.name: plot.render()[1] for plot in report.plots if "theory_" in plot.name}
    margins = drawn["theory_bounds"]
    assert set(margins["x"]) == {2, 8, 32, 128, 512}
    assert not margins["series"].str.endswith("runs").any()  # 64 steps test no bound.
    assert len(drawn["theory_noise"].groupby(["panel", "series"])) == 10
    tuned = report.tables["tuned_noise"].data.query("output == 'uniform'")
    assert tuned["epsilon_exponent"].tolist() == pytest.approx([4] * 32, abs=0.01)


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    words = "problem=rank_deficient", "problem.kappa=2", "optimizer=agda", THEOREM, "steps=2"
    return sweep(tmp_path_factory.mktemp("brief"), *words)


@pytest.mark.parametrize(
    ("steps", "moves", "verdict"),
    [(10**6, True, "holds"), (10**6, False, "fails"), (100, False, "no runs")],
)
def test_a_run_that_stands_still_never_passes_for_keeping_the_bound(brief, steps, moves, verdict):
    (run,) = copy.deepcopy(brief)
    run.config["steps"], run.history["step"] = steps, [0, 1, steps]
    run.history["grad_phi_norm"] = [0.5, 0.0, 0.0] if moves else 0.5
    found = finding([run], ": AGDA stays within")
    assert found.verdict == verdict


def test_catalysts_bound_is_checked_on_its_outer_iterates(store):
    catalyst = ["problem=separating", "optimizer=catalyst_agda", "steps=1200"]
    (run,) = sweep(store, *catalyst, "optimizer.tau2=1")
    assert finding([run], "Catalyst-AGDA stays within").verdict == "holds"
    # Its first outer iterate is the proximal point (2/11, 2/2.1), where ∇Φ = (9x₁, x₂/10).
    history, whole = run.history, bounds.catalyst_check(run).measured
    assert whole[0] == pytest.approx((18 / 11) ** 2 + (0.2 / 2.1) ** 2, rel=0.01)

    # A thinned history is read only for as long as it shows each outer iterate.
    run.history = history[::2]
    assert bounds.catalyst_check(run).measured[:20] == pytest.approx(whole[:20], rel=0.01)
    run.history = history[::40]
    assert len(bounds.catalyst_check(run).measured) < 3

    run.history = history.assign(grad_phi_norm=history["grad_phi_norm"][0])  # x stands still.
    assert finding([run], "Catalyst-AGDA stays within").verdict == "fails"
