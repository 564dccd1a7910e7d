"""Habits of ordinary code that span a problem's methods, against values worked out on paper."""

import pytest
from support import own_problem, sweep

import ncpl
from ncpl.config.job import batch_of
from ncpl.engine import Training
from ncpl.errors import InputError

GDA = ["problem=own", "optimizer=gda", "optimizer.tau1=0.5"]
ON_POLICY = """
    block = 2

    def start(self, seed):
        self.net = nn.Linear(1, 1, bias=False)
        nn.init.ones_(self.net.weight)
        return self.net, torch.zeros(1)

    def sample(self, count):
        return self.net(torch.ones(count, 1)).detach()

    def objective(self, x, y, sample):
        return (x.weight * sample / 2 - y * y).sum()
    """
ANNEALED = """
    block = 1

    def start(self, seed):
        self.level = torch.ones(1)
        return torch.zeros(1), torch.zeros(1)

    def sample(self, count):
        return self.level * torch.ones(count, 1)

    def objective(self, x, y, sample):
        self.level /= 2
        return (x * sample - y * y).sum()
    """
CYCLIC = """
    block = 3

    def start(self, seed):
        self.turn = 0
        return torch.zeros(1), torch.zeros(1)

    def objective(self, x, y, sample):
        self.turn = (self.turn + 1) % 3
        return (x * self.turn - y * y).sum()
    """
ATTRIBUTES = """
    def start(self, seed):
        net = nn.Linear(1, 1)
        net.level, net.calls = torch.ones(1), 0
        return net, torch.zeros(1)

    def objective(self, x, y, sample):
        x.level = x.level / 2
        x.calls += self.size > 1
        return (x(x.level) - y * y).sum()
    """
ATTACK = """
    def start(self, seed):
        return nn.Linear(1, 1), torch.zeros(1)

    def objective(self, x, y, sample):
        return (x(torch.ones(1)) - y * y).sum()

    def metrics(self, x, y):
        point = torch.ones(1, requires_grad=True)
        x(point).sum().backward()
        return {"slope": point.grad[0], "of_bias": x.bias.grad[0]}

    def summary(self, x, y):
        return {"of_y": torch.autograd.grad(3 * y.sum(), y)[0][0], "out": x(y)[0]}
    """
GLOBAL = """
    def {}:
        global TARGET
        TARGET = torch.tensor({})
        return torch.zeros(1), torch.zeros(1)

    def objective(self, x, y, sample):
        return ((x - TARGET) ** 2).sum() - y @ y
    """


@pytest.mark.parametrize(
    ("body", "key", "expected"), [(ON_POLICY, "x.weight", 0.25), (ANNEALED, "x", -15 / 16)]
)
def test_a_sampler_sees_what_training_changes(tmp_path, store, capsys, body, key, expected):
    runs = sweep(store, *GDA, "steps=4", "seed=0,1", config_dir=own_problem(tmp_path, body))
    assert [run.final[key].item() for run in runs] == [expected] * 2
    assert "in sample, which training changes (own.py, line" in capsys.readouterr().err


@pytest.mark.parametrize(("body", "key"), [(CYCLIC, "x"), (ON_POLICY, "x.weight")])
def test_such_state_survives_a_checkpoint(tmp_path, store, body, key):
    (run,) = sweep(store, *GDA, "steps=7", config_dir=own_problem(tmp_path, body))
    batch, snapshots = batch_of([run.config], vectorise=False), []
    whole = Training(batch)
    whole.stepper.chunk = 1
    whole.run(lambda: snapshots.append(whole.snapshot()))
    resumed = Training(batch)
    resumed.restore(snapshots[2])
    assert resumed.step == 3
    resumed.run()
    assert resumed.result(0).final[key] == run.final[key]


def test_a_players_plain_attributes_come_back(tmp_path, store):
    folder = own_problem(tmp_path, ATTRIBUTES)
    runs = sweep(store, *GDA, "steps=3", "problem.size=1,2", config_dir=folder)
    assert [run.provenance["mode"] for run in runs] == ["eager", "single"]
    nets = [ncpl.load_players(run)[0] for run in runs]
    assert [(net.level.item(), net.calls) for net in nets] == [(0.125, 0), (0.125, 3)]


def test_metrics_and_the_summary_may_use_autograd(tmp_path, store):
    run = sweep(store, *GDA, "steps=3", "seed=0,1", config_dir=own_problem(tmp_path, ATTACK))[1]
    assert run.summary["slope"] == run.final["x.weight"].item()
    assert (set(run.history["of_bias"]), run.summary["of_y"]) == ({1}, 3)


def test_a_global_is_refused_from_start_and_honoured_from_post_init(tmp_path, store):
    folder = own_problem(tmp_path, GLOBAL.format("start(self, seed)", "float(seed)"))
    with pytest.raises(InputError, match="start changes the global TARGET"):
        sweep(store, *GDA, "seed=1,2", config_dir=folder)
    own_problem(tmp_path, GLOBAL.format("__post_init__(self)", "self.size"))
    runs = sweep(store, *GDA, "problem.size=2,3", config_dir=folder)
    assert [run.final["x"][0] for run in runs] == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("steps: int = 10", r"problem\.steps is a key of ncpl's own.*another name"),
        ("criterion = nn.MSELoss()", "it is a MSELoss.*another name"),
        (
            "criterion = 'eror'\ndef summary(self, x, y):\n    return {'error': 1}",
            "which have error",
        ),
    ],
)
def test_a_name_that_would_be_misread_is_refused(tmp_path, store, body, message):
    with pytest.raises(InputError, match=message):
        sweep(store, "problem=own", config_dir=own_problem(tmp_path, body))
