"""Tables and figures of runs with epochs, a best step and seconds."""

import copy

import pytest
from support import own_problem, sweep

import ncpl
from ncpl.errors import InputError
from ncpl.report.page.report import Report

#: x is the number of the step. The validation error is least at step 4 + 2 · seed.
BODY = """
    criterion, log_score = "validation", False

    def start(self, seed):
        return torch.zeros(1), torch.zeros(1) + seed

    def finite_sum(self):
        return 4, 2

    def objective(self, x, y, sample):
        return (0 * y - x).sum()

    def metrics(self, x, y):
        return {"validation": 1 + (x - 4 - 2 * y).abs().sum(), "test": 10 * x.sum()}

    def summary(self, x, y):
        return {"end": x.sum()}

    sample = Problem.sample
    """


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = own_problem(tmp_path_factory.mktemp("experiment"), BODY, module="stepwise")
    words = ["problem=own", "optimizer=agda", "optimizer.tau1=1", "seed=0,1", "epochs=5"]
    words += ["eval_every=epoch", "score_at=best", "timed=true,false"]
    found = sweep(folder / "store", *words, config_dir=folder)
    return sorted(found, key=lambda run: (run.config["timed"], run.seed))


def means(runs, **options):
    return ncpl.table(store=runs, **options).data.set_index("metric")["mean"].to_dict()


def test_other_metrics_are_read_at_each_runs_best_step(runs):
    assert means(runs) == {"validation": 1, "test": 50, "best_step": 5}
    assert means(runs, metric="test,epochs,end") == {"test": 50, "epochs": 2.5, "end": 10}
    caption = ncpl.table(store=runs, metric="test,end").caption
    assert "within 5 epochs, on 2 seeds" in caption
    assert "its best validation. Taken at the last step instead: end." in caption
    assert means(runs, metric="test", tail=0) == {"test": 100}
    assert means(runs, budget="epochs=2") == {"validation": 2, "test": 40, "best_step": 4}

    figure = ncpl.plot(store=runs, x="optimizer.tau1", metric="test")
    assert figure.axes[0].lines[0].get_ydata().tolist() == [50]
    board = Report(runs).tables["leaderboard"].data
    assert board["mean"].tolist() == [1]
    assert board["other results"][0] == "test=50, best_step=5; at the end, end=10"


def test_seconds_come_from_the_timed_runs(runs, capsys):
    timed = [run.history.set_index("step")["seconds"] for run in runs[2:]]
    assert means(runs, x="seconds")["seconds"] == pytest.approx((timed[0][4] + timed[1][6]) / 2)
    axes = ncpl.plot(store=runs, x="seconds", metric="test").axes[0]
    assert axes.get_xlabel() == "seconds"
    assert axes.lines[0].get_xdata()[-1] == min(own[10] for own in timed) > 0
    said = capsys.readouterr().err
    assert "2 runs without timed=true" in said
    assert not any(words in said for words in ("cannot be compared", "own metric"))
    with pytest.raises(InputError, match="timed=true"):
        ncpl.plot(store=runs[:2], x="seconds")


@pytest.mark.parametrize(("key", "words"), [("machine", "hardware"), ("backend", "back ends")])
def test_seconds_of_unlike_origin_draw_a_warning(runs, capsys, key, words):
    other = copy.copy(runs[3])
    other.provenance = other.provenance | {key: "another"}
    for options in ({"x": "seconds"}, {"columns": "seconds"}, {"budget": "seconds"}, {}):
        ncpl.table(store=[runs[2], other], **options)
        assert (f"different {words}" in capsys.readouterr().err) == bool(options)


def test_a_users_own_seconds_stay_a_metric(runs, capsys):
    run = copy.copy(runs[0])
    run.history = run.history.assign(seconds=run.history["step"] + 20.0)
    run.summary = run.summary | {"seconds": 30.0}
    assert ncpl.plot(store=[run], x="seconds").axes[0].lines[0].get_xdata()[0] == 20
    assert "timed=true records" in capsys.readouterr().err
    assert means([run], metric="seconds", tail=0.5)["seconds"] == 28  # A counter has no tail.
    assert "seconds" in means([run])
