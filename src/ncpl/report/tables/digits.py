"""Writes a mean and its spread with as many digits as the spread supports."""

import math
import re
import statistics
from collections.abc import Sequence

#: What ``written`` returns, at the start of some text.
NUMBER = re.compile(r"(\((?=[^)]* ± ))?−?\d[\d.]*( ± \d[\d.e−]*)?(\)?e−?\d+)?")
#: Numbers of this size get no exponents, if they are most of their column.
_PLAIN = 1e-3, 1e5
#: A spread below this share of its mean would call for more digits than anyone reads.
_FINEST = 1e-5
#: The significant digits of a spread, and of a mean that has none.
_OF_SPREAD, _OF_MEAN = 2, 3


def written(cells: Sequence[tuple[float, float]], digits: int | None = None) -> list[str]:
    """Write a column's means and spreads, which may be NaN. ``digits`` fixes the decimals.

    Numbers of like size share their decimals, so that they line up. No spread is rounded to zero.

    >>> written([(0.91234, 0.0131), (0.9512, 0.0042), (0.93, 0.02)])
    ['0.912 ± 0.013', '0.951 ± 0.004', '0.930 ± 0.020']
    >>> written([(3.21e-5, 4.2e-6), (0.5, math.nan)])
    ['(3.21 ± 0.42)e−5', '5.00e−1']
    >>> written([(0.137, 0.017), (0.22, 0.12), (1.2e6, 3.7e6)])
    ['0.14 ± 0.02', '0.22 ± 0.12', '(1.2 ± 3.7)e6']
    """
    known = [cell for cell in cells if math.isfinite(cell[0]) and _size(*cell)]
    plain = [cell for cell in known if _PLAIN[0] <= _size(*cell) < _PLAIN[1]]
    plain = plain if 2 * len(plain) > len(known) else []
    sizes, shared = [_size(*cell) for cell in plain], None
    if sizes and max(sizes) <= 100 * min(sizes):
        wanted = [_decimals(*cell) for cell in plain if _is_visible(*cell)]
        least = _decimals(min(sizes), math.nan)
        shared = max(statistics.median_low(wanted), least - 1) if wanted else least

    def text(cell: tuple[float, float]) -> str:
        if cell in plain or not _size(*cell):
            return _cell(*cell, 0, digits, shared)
        return _cell(*cell, _magnitude(_size(*cell)), digits, None)

    return [text(cell) if math.isfinite(cell[0]) else "" for cell in cells]


def _cell(mean: float, spread: float, exponent: int, digits: int | None, shared: int | None) -> str:
    mean, spread = (_scaled(value, exponent) for value in (mean, spread))
    if digits is None:
        digits = max(0, _decimals(mean, spread) if shared is None else shared)
        if _is_visible(mean, spread):
            digits = max(digits, -_magnitude(spread))
    text = f"{mean:z.{digits}f}"
    if math.isfinite(spread):
        text += f" ± {_spread(spread, digits)}"
        text = f"({text})" if exponent else text
    return (f"{text}e{exponent}" if exponent else text).replace("-", "−")


def _spread(spread: float, digits: int) -> str:
    if round(spread, digits):
        return f"{spread:.{digits}f}"
    return f"{spread:.1g}".replace("e-0", "e-")


def _scaled(value: float, exponent: int) -> float:
    """Divide by a power of ten, even one that is itself too small for a float."""
    return value / 10.0 ** (exponent // 2) / 10.0 ** (exponent - exponent // 2)


def _size(mean: float, spread: float) -> float:
    return max(abs(mean), spread if math.isfinite(spread) else 0)


def _magnitude(size: float) -> int:
    return math.floor(math.log10(size)) if size else 0


def _is_visible(mean: float, spread: float) -> bool:
    return _FINEST * abs(mean) < spread < math.inf


def _decimals(mean: float, spread: float) -> int:
    if _is_visible(mean, spread):
        return _OF_SPREAD - 1 - _magnitude(spread)
    return _OF_MEAN - 1 - _magnitude(abs(mean))


def signed(value: float) -> str:
    """Write a number with its sign, and two decimals."""
    if round(value, 2) == 0:
        return "0.00"
    return f"{value:+.2f}".replace("inf", "∞").replace("-", "−")
