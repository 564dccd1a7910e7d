import pytest
from support import sweep
from synthetic import fabricate

import ncpl
from ncpl.report.catalogue import Catalogue
from ncpl.report.leaderboard import boards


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
