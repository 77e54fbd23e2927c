"""Tables as a LaTeX document."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

from ..errors import TorchdecWarning
from ..support.text import plain
from .table import Entry, Number, Table

_ROWS_ON_A_PAGE = 50
_GREEK_NAMES = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega"
)
_GREEK_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_SIGN_NAMES = ["vartheta", "phi", "epsilon", "leq", "geq", "neq", "approx", "infty", "partial", "nabla"]
_SYMBOLS = {
    **{chr(0x3B1 + place): name.replace("omicron", "o") for place, name in enumerate(_GREEK_NAMES.split())},
    **{chr(0x391 + place): name for place, name in enumerate(_GREEK_CAPITALS.split()) if name != "-"},
    **dict(zip("ϑϕϵ≤≥≠≈∞∂∇", _SIGN_NAMES, strict=True)),
}
_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{{{letter}}}" for letter in "[]*"},
    **{letter: name if len(name) == 1 else rf"\ensuremath{{\{name}}}" for letter, name in _SYMBOLS.items()},
    **{chr(0x2080 + digit): rf"\textsubscript{{{digit}}}" for digit in range(10)},
    "\u2212": r"\ensuremath{-}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Latin-1, most of Latin Extended-A, dashes, quotes and the euro.
_BEYOND_PDFLATEX = re.compile(
    "[^\0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e\u2013\u2014\u2018\u2019\u201c\u201d\u20ac]"
)


def _escape(entry: Entry) -> str:
    if isinstance(entry, Number):
        if entry.value is None:
            return "--" if entry.text == "-" else entry.text
        formula = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", f"${entry.text}$")
        return rf"{{\boldmath{formula}}}" if entry.is_bold else formula
    if entry in ("+", "=", "-", "+/=/-"):
        return "/".join(f"${sign}$" for sign in entry.split("/"))
    letters = unicodedata.normalize("NFC", plain(entry))
    return "".join(_ESCAPES.get(letter, letter) for letter in letters).replace("--", "-{}-")


def _table(table: Table) -> list[str]:
    columns = "".join("r" if table.is_numeric(index) else "l" for index in range(len(table.columns)))
    header = " & ".join(map(_escape, table.headers)) + r" \\ \midrule"
    label = rf"\label{{{table.label}}}" if table.label else ""
    words = " ".join(filter(None, [f"{table.title}.", table.lead, table.note]))
    caption = rf"\caption{{{_escape(words)}}}{label}"
    rows = [" & ".join(map(_escape, row)) + r" \\" for row in table.rows]
    rows[len(rows) - table.totals : len(rows) - table.totals] = [r"\midrule"] * bool(table.totals)
    if table.label and len(rows) <= _ROWS_ON_A_PAGE:  # unlike a longtable, this suits a paper in two columns
        body = [rf"\begin{{tabular}}{{{columns}}}", rf"\toprule {header}", *rows, r"\bottomrule", r"\end{tabular}}"]
        shrunk = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
        opening = [r"% It needs the packages booktabs and graphicx.", r"\begin{table*}", r"\centering\footnotesize"]
        return ["", *opening, caption, shrunk, *body, r"\end{table*}"]
    return [
        "",
        rf"\begin{{longtable}}{{{columns}}}",
        rf"{caption} \\",
        rf"\toprule {header} \endfirsthead",
        rf"\toprule {header} \endhead",
        r"\bottomrule \endfoot",
        *rows,
        r"\end{longtable}",
    ]


def as_latex(tables: Sequence[Table]) -> str:
    """A whole document, from which any table can be copied."""
    body = [line for table in tables for line in _table(table)]
    preamble = [r"\documentclass{article}", r"\usepackage[T1]{fontenc}"]
    if foreign := _BEYOND_PDFLATEX.search("".join(body)):
        advice = (
            f"pdflatex lacks {foreign[0]!r}: compile this with lualatex or xelatex, and a \\setmainfont that has it"
        )
        warnings.warn(advice, TorchdecWarning, stacklevel=2)
        preamble = ["% !TEX program = lualatex", f"% {advice}", preamble[0], r"\usepackage{fontspec}"]
    preamble += [r"\usepackage[landscape,a4paper,margin=10mm]{geometry}", r"\usepackage{booktabs,graphicx,longtable}"]
    preamble += [r"\setlength{\tabcolsep}{3pt}", r"\begin{document}", r"\footnotesize"]
    return "\n".join([*preamble, *body, r"\end{document}", ""])
