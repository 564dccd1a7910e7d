"""ncpl's own part of a run's id. Raise a number here when a change alters results, and only then.

tests/provenance/test_results.py compares trajectories with stored ones, and says which to raise.
"""

#: For a change that may reach any run: in the engine, the games, the measures or the scores.
ENGINE = 1
#: For a change to one built-in problem, rule or step, by its class. The others are at 1.
CLASSES: dict[str, int] = {}
