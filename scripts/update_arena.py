"""Replace the arena's shipped results with those of a store that make arena has filled."""

import argparse

import numpy as np

import ncpl
from ncpl.arena import shipped
from ncpl.arena.rules import Course, Rules
from ncpl.errors import InputError
from ncpl.store import Store, searches
from ncpl.store.folder import DEFAULT

#: The plainest method of each of three families.
PILOTS = "agda,extragradient,adam"
MOST_DECADES = 8
#: The ladder leaves out this share of the way, which any first steps cover.
FREE = 0.25


def ladder_of(course: Course, store: str) -> str:
    """Span a problem from near its start to the best final value that a tuned pilot reaches."""
    problem, here = f"problem={course.problem}", "hardware.workers=0"
    search = ["trials=128", "refine.repeats=1", "refine.ladder=null", "refine.held_out=null"]
    ncpl.run("experiment=arena", problem, f"optimizer={PILOTS}", search, here, store=store)
    found = [s for s in searches.records(Store.open(store)) if s.problem == course.problem]
    measure = found[0].measure
    end = measure.value(min(s.winner["score"] for s in found if s.winner and not s.winner["lost"]))
    settings = [
        f"{key}={value}" for key, value in (course.settings | {"gradient_calls": 2}).items()
    ]
    runs = ncpl.run(problem, settings, "seeds=five", "wandb.mode=disabled", here, store=store)
    start = np.median([run.history[run.criterion][0] for run in runs])
    if not measure.log_score:
        return f"[{start + FREE * (end - start):.3g},{end:.3g}]"
    end = max(end, start / 10**MOST_DECADES)
    return f"[{start * (end / start) ** FREE:.2g},{end:.2g}]"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", default=DEFAULT, metavar="DIR", help="default: %(default)s")
    parser.add_argument(
        "--ladders", nargs="+", metavar="PROBLEM", help="print these ladders, using an empty store"
    )
    args, rules = parser.parse_args(), Rules.read()
    try:
        for name in args.ladders or ():
            ladder = ladder_of(rules.course(name, "large"), args.store)
            print(f'{name}: refine.ladder: "{ladder}"', flush=True)
        if not args.ladders:
            shipped.write(searches.records(Store.open(args.store)), rules)
            print(f"Wrote {shipped.FILE}. Now run: python scripts/update_docs.py --arena")
    except InputError as error:
        raise SystemExit(f"Error: {error}") from error
