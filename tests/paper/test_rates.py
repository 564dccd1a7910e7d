import pytest
from support import sweep
from synthetic import fabricate

import ncpl
from ncpl.paper.claims import findings
from ncpl.paper.report import PaperReport
from ncpl.report.catalogue import Catalogue

PAIR = ["optimizer=agda,smoothed_agda", "seeds=fresh"]


def finding(store, claim, protocol="code"):
    found = findings(Catalogue(ncpl.load_runs(store)))
    return next(f for f in found if f.claim.endswith(claim) and f.protocol == protocol)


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


def test_the_theory_figure_checks_the_bound_on_real_runs(store):
    theorem = ["problem=quadratic", "optimizer=agda", "optimizer.stepsizes=theorem"]
    runs = sweep(store, *theorem, "problem.kappa=20,200,2000", "steps=2")
    runs += sweep(store, *theorem, "protocol=text", "problem.sigma=1", "steps=100,300", "seed=0,1")
    table = next(plot for plot in PaperReport(runs).plots if plot.name == "theory").render()[1]
    assert table["fitted"].iloc[0] == pytest.approx(2, abs=0.05)
    checked = table[table["panel"] == "Theorem 1"]
    assert checked["y"].tolist() == pytest.approx([0.25, 0.25], rel=0.1)  # x has barely moved.
    assert (checked["y"] < checked["bound"]).all()
