"""What a paper may say of an entrant, in sentences that it can quote."""

import itertools
from collections import defaultdict

from ncpl.arena.field import Field
from ncpl.arena.referee import code_of
from ncpl.arena.rules import QUESTIONS

_AFTER = {
    "large": "after a large search",
    "small": "after 16 trials",
    "single": "with one setting chosen on the track's other problems",
}


def claims(field: Field, method: str) -> list[str]:
    """Return a sentence for each standing that a method has, and then one that says what it is."""
    sentences, name = [], field.label(method)
    for (track, table), question in itertools.product(field.rules.tracks.items(), QUESTIONS):
        rivals: dict[str, list[str]] = defaultdict(list)
        for rival, gap in field.gaps(track, question, method).items():
            rivals[gap.verdict] += [field.label(rival)]
        if parts := [f"{verdict} {_listed(rivals[verdict])}" for verdict in sorted(rivals)]:
            sentences.append(
                f"On the {table['label']} track of the ncpl arena (rules version "
                f"{field.rules.version}), {_AFTER[question]}, {name} is {'; '.join(parts)}."
            )
    search = field.entrants[method]
    space = [text.lstrip("+").removeprefix("optimizer.") for text in search.space]
    tuned, config = {text.partition("=")[0] for text in space}, search.config["optimizer"]
    usual = field.rules.declared
    extras = [key for key in usual if key in tuned or config.get(key, usual[key]) != usual[key]]
    uses = f" It uses {_listed(extras)}, which its rivals were not tuned with." if extras else ""
    return [
        *sentences,
        f"{name} has the code {code_of(search)} and the space {' '.join(space)}.{uses}",
    ]


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
