"""Put the figures and the table of `ncpl train -m experiment=group_dro` into the manual."""

import argparse
import shutil
import tempfile
from pathlib import Path

from update_docs import DOCS, fill

import ncpl

WORST, ALL = "test_worst_group_accuracy", "test_accuracy"


def main(store: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for x in ("epochs", "seconds"):
            out = Path(scratch) / f"group_dro_{x}.png"
            ncpl.plot(
                "problem=group_dro",
                store=store,
                x=x,
                metric=WORST,
                ylim=(0.3, 0.75),
                width="column",
                out=out,
            )
            shutil.copyfile(out, DOCS / out.name)
    table = ncpl.table(
        "problem=group_dro",
        store=store,
        columns=[WORST, ALL, "epochs", "seconds"],
        percent=[WORST, ALL],
        higher=[WORST, ALL],
    )
    fill(DOCS / "applications.md", {"group_dro": table.markdown})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", type=Path, default=Path("outputs/store"), metavar="DIR")
    main(parser.parse_args().store)
