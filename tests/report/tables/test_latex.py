"""Every table compiles with the packages that it names, or comes with a warning."""

import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from pylatexenc.latexencode import get_builtin_uni2latex_dict

from ncpl.report import labels
from ncpl.report.tables import latex
from ncpl.report.tables.csv_markdown import markdown_text

needs_pdflatex = pytest.mark.skipif(
    not shutil.which("pdflatex") and not os.environ.get("CI"), reason="needs pdflatex"
)
SETTABLE = [
    *("AGDA, 𝔼 x̄", "θ̂", "Aᵀ", "ℝ", "ℒ", "≲", "✓", "ą", "«a»", "é", "e\u0301", "‖∇ᵧF‖₂²", "10⁻³"),
    *("a_b & 100% #1 {c} ~^\\|<>", "[x]", "*", "$5 or $6", "$HOME/$USER", r"$\input{a}$", "$a%b$"),
    *(r"$\bar x_t$", r"$\beta$-VAE", r"$\mathbb{E}[\text{loss}]$", r"$\text{a_b}$", "$τ_1$"),
    *(r"$\AA$", r"$\hspace{1}a$", "$x^²$", "$x_1₂$", "$ą$", r"$\left(\frac{a}{b}\right)$", "$"),
]


def compiled(folder, code):
    """Return pdflatex's log of a page that loads only the packages which the first line names."""
    packages = "".join(re.findall(r"\\usepackage\{.*\}", code.partition("\n")[0]))
    page = rf"\documentclass[twocolumn]{{article}}{packages}\begin{{document}}Text\par\noindent"
    (folder / "page.tex").write_text(f"{page}\n{code}\\end{{document}}", "utf-8")
    words = ["pdflatex", "-halt-on-error", "-draftmode", "page"]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-600:]
    return done.stdout


@needs_pdflatex
def test_labels_compile_as_cells_headings_and_captions(tmp_path):
    cells = pd.DataFrame({" ".join(SETTABLE[:9]): SETTABLE, r"$\bar x + y$ b": "1.5e−3 †"})
    bold = {(row, column) for row in range(len(cells)) for column in (0, 1)}
    for caption in ("", " ".join(SETTABLE)):
        code = latex.table(cells, caption, bold, [1])
        assert not latex.notes(code)
        assert "Overfull" not in compiled(tmp_path, code)


@needs_pdflatex
def test_every_letter_and_command_that_draws_no_warning_compiles(tmp_path):
    letters = [*map(chr, [*get_builtin_uni2latex_dict(), *range(32, 0x2C00)])]
    letters = [*letters, *(f"{letter}\u0304" for letter in letters[:400])]
    codes = {code for letter in letters if not latex.notes(code := latex.text(f"a{letter}"))}
    assert len(codes) > 1000
    for package in ("math", "amsmath", "amssymb"):
        commands = latex._COMMANDS[package] - {"left", "middle", "right"}
        own = [rf"$\{name}{{A}}{{B}}$" for name in commands]
        code = "\n\n".join([*own, *codes] if package == "amssymb" else own)
        assert ("ams" in latex.needs(code)) == (package != "math")
        compiled(tmp_path, latex.needs(code) + code)


@needs_pdflatex
def test_a_long_and_wide_table_fits_its_pages(tmp_path):
    cells = pd.DataFrame([["some words " * 9, "123e45", "x" * 17, *"abcdefghi"]] * 90)
    code = latex.table(cells)
    assert "Overfull" not in compiled(tmp_path, code)
    assert code.count("123e45") == 90
    assert latex.table(cells.iloc[:2, 1:3]).startswith(r"\begin{tabular}")


@pytest.mark.parametrize("label", ["平滑法", "Метод", "a\x1bb", "$Ж$"])
def test_what_pdflatex_cannot_set_is_named(label):
    (note,) = latex.notes(latex.table(pd.DataFrame({"method": [label]})))
    assert repr(label.strip("ab$"))[1:-1] in note


@pytest.mark.parametrize(
    ("label", "tex", "drawn", "markdown", "page"),
    [
        (r"a_ $\bar x$", r"a{\_} $\bar x$", r"a_ $\bar x$", r"a\_ $\bar x$", "a_ x̅"),
        ("$5-$6", r"{\$}5-{\$}6", r"\$5-\$6", r"\$5-\$6", "$5-$6"),
        ("$A/$B", r"{\$}A/{\$}B", r"\$A/\$B", r"\$A/\$B", "$A/$B"),
        (r"\$a\$", r"{\$}a{\$}", r"\$a\$", r"\$a\$", "$a$"),
        (r"$\no$", r"{\$}{\textbackslash}no{\$}", r"\$\no\$", r"\$\\no\$", r"$\no$"),
        ("$<b>$", "$<b>$", "$<b>$", r"$\lt b\gt$", "<b>"),
    ],
)
def test_a_label_is_text_but_for_its_formulas(label, tex, drawn, markdown, page):
    found = latex.text(label), labels.for_matplotlib(label), markdown_text(label)
    assert (*found, labels.plain(label)) == (tex, drawn, markdown, page)
    assert labels.for_matplotlib(drawn) == drawn
