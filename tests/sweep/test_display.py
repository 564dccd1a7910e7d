from types import SimpleNamespace

from ncpl.sweep.display import Meter
from ncpl.sweep.events import Progress


def test_the_estimate_waits_for_training_and_leaves_out_compiling_and_checkpoints():
    meter = Meter([SimpleNamespace(name="a", seconds=1)])
    meter.note(Progress("a", 0.0, "starting"), now=0)
    meter.note(Progress("a", 0.5, "compiling"), now=1)
    assert meter.phases() == "compiling"
    meter.note(Progress("a", 0.5, "training"), now=30)
    meter.note(Progress("a", 0.501, "training"), now=31)
    assert meter.line(31) == " 50% [######      ] 00:31 spent"
    meter.note(Progress("a", 0.75, "training"), now=40)
    assert meter.line(40).endswith("00:40 spent, about 00:10 left")
