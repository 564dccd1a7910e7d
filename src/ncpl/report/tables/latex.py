"""Writes any table as LaTeX that compiles with the packages that it names."""

import functools
import itertools
import re
import textwrap
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from pylatexenc.latexencode import get_builtin_uni2latex_dict

from ncpl.report import labels
from ncpl.report.tables.digits import NUMBER

#: About how many characters fit in a column and on the page of a two-column paper, in small type.
_ROOM = {"column": 54, "page": 112}
#: The same for a table without a caption, which is set in the type of the text around it.
_LINE = 70
#: The gap between two columns of a table, in characters.
_GAP = 2
#: Text is not wrapped into a column of fewer characters.
_NARROWEST_WRAP = 18
#: A table without a caption is set in parts of about this many lines, so that a page may end.
_MOST_LINES = 32

_COMMANDS = {
    kind: set(names.split())
    for kind, names in yaml.safe_load(
        Path(__file__).with_name("commands.yaml").read_bytes()
    ).items()
}
_OF_MATHEMATICS = _COMMANDS["math"] | _COMMANDS["amsmath"] | _COMMANDS["amssymb"]
#: Signs that pylatexenc lacks, or takes from fonts of which a plain TeX has only bitmaps.
_SIGNS = {"↑": "uparrow", "↓": "downarrow", "†": "dagger", "✓": "checkmark", "✗": "times"}
_ACCENTS = dict(
    zip(
        "\u0302\u0303\u0304\u0305\u0307\u0308\u030c\u20d7",
        ("hat", "tilde", "bar", "overline", "dot", "ddot", "check", "vec"),
        strict=True,
    )
)
_SHRINK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"
_LEVELS = {"<sub>": "_", "<super>": "^"}
#: What matplotlib sets in a formula and LaTeX does not, other than whole commands.
_UNFIT = re.compile(r"""(?<!\\)[%#&]|\\[^a-zA-Z,;:!|{}%#&_ ]|\^\^|\\text\{[^}]*[_^\\]""")


def table(
    cells: pd.DataFrame,
    caption: str = "",
    bold: Collection[tuple[int, int]] = (),
    numbers: Collection[int] = (),
    groups: Sequence[str] = (),
    width: str | None = None,
    bare: bool = False,
) -> str:
    """Return a table for one "column" of a paper or its "page", by default the least that fits.

    The columns at ``numbers`` hold results, and ``groups`` has a heading to stand over each column.
    Headings and then text wrap where they must. A table that is too wide even so is scaled down.
    With a caption it is a float, unless ``bare``. Without one it needs no booktabs.
    """
    headings, rows = list(map(str, cells.columns)), cells.map(str).to_numpy()
    lengths = np.vectorize(_length, otypes=[int])(rows)
    own = lengths.max(axis=0, initial=0).tolist()
    least = [max(size, *map(_length, _lines(h, 1))) for size, h in zip(own, headings, strict=True)]
    gaps = _GAP * len(own)
    width = width or ("column" if sum(least) + gaps <= _ROOM["column"] else "page")
    room = (_ROOM[width] if caption else _LINE) - gaps
    sizes = list(map(max, own, map(_length, headings)))
    sizes = sizes if sum(sizes) <= room else _wrapped(least, numbers, room)

    def cell(row: int, column: int) -> str:
        code = _cell(rows[row][column], column in numbers, (row, column) in bold)
        if own[column] <= sizes[column]:
            return code
        return rf"\parbox[t]{{{sizes[column] / 2}em}}{{\raggedright {code}\strut}}"

    rules = (r"\toprule", r"\midrule", r"\bottomrule") if caption else (r"\hline",) * 3
    kinds = "".join("c" if column in numbers else "l" for column in range(len(own)))
    head = [*_groups(groups), _row(map(_stacked, headings, sizes)), rules[1]]
    parts, heights = [], np.ceil(lengths / np.maximum(sizes, 1)).max(axis=1, initial=1)
    pages = np.cumsum(heights) // (np.inf if caption else _MOST_LINES)
    for page in np.unique(pages):
        body = (
            _row(cell(row, at) for at in range(len(own)))
            for row in np.flatnonzero(pages == page).tolist()
        )
        lines = [rf"\begin{{tabular}}{{{kinds}}}", rules[0], *head, *body]
        part = "\n".join([*lines, rules[2], r"\end{tabular}"])
        parts.append(f"{_SHRINK}{{%\n{part}}}" if sum(sizes) > room else part)
    code = "\n\n\\noindent\n".join(parts)
    if caption:
        code = f"% {text(caption)}\n{code}" if bare else _floating(caption, code, width == "page")
    return f"{needs(code)}{code}\n"


def needs(code: str) -> str:
    """Return a comment that names the packages that some tables need, if they need any."""
    used = _commands(code)
    offers = {"booktabs": {"toprule"}, "graphicx": {"resizebox"}}
    offers |= {name: _COMMANDS[name] for name in ("amsmath", "amssymb")}
    packages = ",".join(name for name, commands in offers.items() if commands & used)
    return f"% Needs \\usepackage{{{packages}}}.\n" if packages else ""


def notes(code: str) -> list[str]:
    """Name the characters of some tables that pdflatex cannot set, if there are any."""
    left = " ".join(dict.fromkeys(re.findall(r"[^ -~\n]+", code)))
    sentence = (
        f"pdflatex cannot set {left!r} with the packages that the table names. Use xelatex or "
        "lualatex with a font that has it, or choose another label."
    )
    return [sentence] if left else []


@functools.cache
def text(label: str) -> str:
    """Return the LaTeX of a label, whose text stays text."""
    code = labels.written(" ".join(label.split()), _escaped, _formula)
    return f"{{{code}}}" if code.startswith(("[", "*")) else code


def _escaped(words: str) -> str:
    """Escape some text, and set its accents, subscripts and superscripts as such."""
    parts = []
    letters = re.findall(f".[{''.join(_ACCENTS)}]?", unicodedata.normalize("NFC", words))
    for level, own in itertools.groupby(letters, _level):
        code = "".join(map(_letter, own))
        parts.append(rf"\ensuremath{{{level}{{{code}}}}}" if level else code)
    return "".join(parts)


def _level(letter: str) -> str:
    """Say whether a letter is a subscript or a superscript that mathematics can set."""
    is_simple = re.fullmatch("[ -~α-ω−]", unicodedata.normalize("NFKC", letter)) and not letter[1:]
    return _LEVELS.get(unicodedata.decomposition(letter[0]).partition(" ")[0], "") * bool(is_simple)


@functools.cache
def _letter(letter: str) -> str:
    """Return the LaTeX of one letter, or the letter itself if none is known to compile."""
    if letter[1:]:
        base = _letter(letter[0])
        is_mathematics = _commands(base) <= {"ensuremath", *_OF_MATHEMATICS} and not _UNFIT.search(
            base
        )
        return rf"\ensuremath{{\{_ACCENTS[letter[1]]}{{{base}}}}}" if is_mathematics else letter
    if _level(letter):  # Unicode has no subscript y, so the labels use its subscript gamma.
        return _letter(unicodedata.normalize("NFKC", letter.replace("ᵧ", "y")))
    code = get_builtin_uni2latex_dict().get(ord(letter), r"\textbar" if letter == "|" else letter)
    code = rf"\{_SIGNS[letter]}" if letter in _SIGNS else code.replace("mathscr", "mathcal")
    used = _commands(code) - {"ensuremath"}
    if code == letter or not used <= set().union(*_COMMANDS.values()):
        return letter
    if used & _COMMANDS["T1"]:
        return rf"{{\fontencoding{{T1}}\selectfont{code}}}"
    is_bare = used & _OF_MATHEMATICS and "ensuremath" not in code and used <= _OF_MATHEMATICS
    return rf"{{\ensuremath{{{code}}}}}" if is_bare else f"{{{code}}}"


def _formula(formula: str) -> str:
    """Keep a formula whose commands are all known. Any other is shown as it was typed."""
    code = re.sub("[^ -~]", lambda found: f"{{{_escaped(found[0])}}}", formula)
    if _commands(code) <= {"ensuremath", *_OF_MATHEMATICS} and not _UNFIT.search(code):
        return f"${code}$"
    return _escaped(f"${formula}$")


def _commands(code: str) -> set[str]:
    return set(re.findall(r"\\([a-zA-Z]+)", code))


def _cell(words: str, is_number: bool, is_bold: bool) -> str:
    if not (found := is_number and NUMBER.match(words)):
        return rf"\textbf{{{text(words)}}}" if is_bold else text(words)
    number = found[0].replace("−", "-").replace("±", r"\pm")
    number = "$" + re.sub(r"e(-?\d+)", r"{\\times}10^{\1}", number) + "$"
    number = rf"{{\boldmath{number}}}" if is_bold else number
    return f"{number} {text(words[found.end() :])}".strip()


def _length(words: str) -> int:
    return len(labels.plain(words).replace("e−", "×10−"))


def _wrapped(sizes: list[int], numbers: Collection[int], room: int) -> list[int]:
    """Narrow the longest columns of text until all fit, or until they are as narrow as may be."""
    for most in range(max(room, _NARROWEST_WRAP), _NARROWEST_WRAP - 1, -1):
        cut = [size if place in numbers else min(size, most) for place, size in enumerate(sizes)]
        if sum(cut) <= room:
            break
    return cut


def _lines(heading: str, size: int) -> list[str]:
    """Break a heading into lines of about this many characters, unless it may hold a formula."""
    heading = re.sub(" ([↑↓])$", "\N{NO-BREAK SPACE}\\1", heading)
    lines = [] if "$" in heading else textwrap.wrap(heading, max(size, 1), break_long_words=False)
    return lines or [heading]


def _stacked(heading: str, size: int) -> str:
    lines = list(map(text, _lines(heading, size)))
    return r"\shortstack{" + r"\\".join(lines) + "}" if lines[1:] else lines[0]


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _groups(groups: Sequence[str]) -> list[str]:
    cells, rules, first = [], [], 1
    for group, own in itertools.groupby(groups):
        count = len(list(own))
        cells.append(rf"\multicolumn{{{count}}}{{c}}{{{text(group)}}}")
        rules += [rf"\cmidrule(lr){{{first}-{first + count - 1}}}"] if group else []
        first += count
    return [_row(cells), " ".join(rules)] if rules else []


def _floating(caption: str, code: str, wide: bool) -> str:
    kind, places = ("table*", "tp") if wide else ("table", "htbp")
    start = [rf"\begin{{{kind}}}[{places}]", r"\centering", rf"\caption{{{text(caption)}}}"]
    start += [r"\smallskip", r"\footnotesize", r"\setlength{\tabcolsep}{4pt}"]
    return "\n".join([*start, code, rf"\end{{{kind}}}"])
