r"""A label is text, but for its formulas: what stands between two dollar signs, as in $\bar x$.

Prices and shell variables stay text, and so does whatever matplotlib cannot set as mathematics.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

#: No space touches its signs from inside. A letter or digit may follow only if it has a command.
_FORMULA = re.compile(r"(?<!\\)\$(?!\s)([^$]+(?=\$(?!\w))|[^$]*\\[^$]+)(?<![\s\\])\$(?!\d)")
_GREEK = {
    "alpha": "α",
    "beta": "β",
    "gamma": "γ",
    "delta": "δ",
    "eta": "η",
    "theta": "θ",
    "kappa": "κ",
    "lam": "λ",
    "mu": "μ",
    "rho": "ρ",
    "sigma": "σ",
    "tau": "τ",
}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def key_name(key: str) -> str:
    """Write a config key without its group, and as a symbol if it has one."""
    path, dot, last = (key.partition(".")[2] or key).replace("_state_", "state").rpartition(".")
    letter = last.rstrip("0123456789")
    if letter in _GREEK:
        last = _GREEK[letter] + last.removeprefix(letter).translate(_SUBSCRIPTS)
    return path + dot + last


def written(label: Any, text: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """Write a label's text in one way, and its formulas, without their signs, in another."""
    parts = _FORMULA.split(str(label))
    for place, part in enumerate(parts):
        if place % 2 and _is_mathematics(line := " ".join(part.split())):
            parts[place] = formula(line)
        else:
            parts[place] = text(f"${part}$" if place % 2 else part.replace(r"\$", "$"))
    return "".join(parts)


def for_matplotlib(label: Any) -> str:
    """Escape the dollar signs that mark no formula."""
    return written(label, lambda text: text.replace("$", r"\$"), "${}$".format)


def plain(label: Any) -> str:
    """Write formulas in Unicode, for a page that sets no mathematics."""
    return written(label, str, _unicode)


def _unicode(formula: str) -> str:
    from pylatexenc.latex2text import LatexNodes2Text  # Slow to import, and seldom needed.

    return str(LatexNodes2Text().latex_to_text(f"${formula}$"))


@functools.cache
def _is_mathematics(formula: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(f"${formula}$")
    except (ValueError, RecursionError):
        return False
    return True
