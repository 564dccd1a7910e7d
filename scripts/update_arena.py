"""Replace the arena's shipped results with those of a store that make arena has filled."""

import argparse

import ncpl
from ncpl.arena import shipped
from ncpl.arena.rules import Rules
from ncpl.errors import InputError
from ncpl.report.catalogue import Catalogue
from ncpl.store.folder import DEFAULT

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", default=DEFAULT, metavar="DIR", help="default: %(default)s")
    try:
        shipped.write(Catalogue(ncpl.load_runs(parser.parse_args().store)), Rules.read())
    except InputError as error:
        raise SystemExit(f"Error: {error}") from error
    print(f"Wrote {shipped.FILE}. Now run: python scripts/update_docs.py --arena")
