"""Ties a problem's runs to the data that it read."""

import dataclasses
import os
from typing import TYPE_CHECKING

from ncpl.provenance import loadings, paths
from ncpl.provenance.code import Code
from ncpl.provenance.digests import changed, digest, digest_of, version_of
from ncpl.provenance.ledger import Edition, Ledger
from ncpl.provenance.loadings import Recipe

if TYPE_CHECKING:
    from ncpl.store import Store


def today(recipe: Recipe, code: Code, store: "Store", reload: bool) -> tuple[Edition, list[str]]:
    """Return the edition of a problem for today's data, and the files that have changed.

    The problem is not loaded if the store knows this edition, unless ``reload``.
    """
    keys = [
        digest([recipe.settings | way, code.version]) for way in paths.spellings(recipe.arguments)
    ]
    key = next((key for key in keys if Ledger(store, key).editions()), keys[0])
    editions, cwd = Ledger(store, key).editions(), os.getcwd()
    match = next((e for e in editions if not changed(e.files_from_here())), None)
    # From another folder, or in a copy of the project, a relative path may mean another file.
    is_here = match and (match.cwd, match.facts.get("home")) == (cwd, code.home)
    if match and match.facts and not reload and (is_here or not recipe.is_watched):
        return match, []
    facts = recipe.facts()
    facts, files = (facts | {"home": code.home}, loadings.built_from(recipe)) if facts else ({}, {})
    if match and set(files.values()) <= set(match.files.values()):
        files |= match.files_from_here()
        return dataclasses.replace(match, files=files, cwd=cwd, facts=facts), []
    files |= {entry: digest_of(entry) for e in editions for entry in e.files_from_here()}
    stale = changed(editions[0].files_from_here()) if editions else []
    return Edition(key, version_of(files), "", files, cwd, facts), stale


def enter(recipe: Recipe, planned: Edition, store: "Store", final: bool) -> Edition:
    """Tell the store what this process has seen a problem read, and return all that it knows."""
    files, outputs = loadings.seen(recipe)
    seen = dataclasses.replace(planned, files=files | planned.files_from_here(), cwd=os.getcwd())
    try:
        return Ledger(store, planned.problem).enter(seen, outputs, final)
    except OSError:  # Storing the run will name the fault.
        return seen
