"""Hydra takes a quarter of a second for each choice of groups, and every sweep starts afresh."""

import pytest

from ncpl.config.composer import Composer
from ncpl.display import CONF

_MADE = {}


@pytest.fixture(scope="module", autouse=True)
def compose_built_in_choices_once():
    compose = Composer.with_hydra

    def remembering(composer, choices):
        if composer._search or not all(
            (CONF / f"{c.replace('=', '/')}.yaml").exists() for c in choices
        ):
            return compose(composer, choices)
        key = str(composer.loader.get_search_path()), *choices
        if key not in _MADE:
            _MADE[key] = compose(composer, choices)
        return _MADE[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Composer, "with_hydra", remembering)
        yield
