"""The ten lines that open an .nl file."""

import io
import re
import sys
from dataclasses import dataclass

from .tokens import BinaryTokens, TextTokens, Tokens

MOST_VARIABLES, MOST_CONSTRAINTS, MOST_DEFINED = 20_000, 100_000, 200_000
_LEAST_NUMBERS = (3, 2, 2, 2, 2, 2, 2, 2, 3)  # on each line after the first; older writers leave out the rest
_MOST_OPTIONS, _HAS_VBTOL = 9, 3  # if that is the second option, a tolerance follows the last
_BYTE_ORDERS = {0: "<" if sys.byteorder == "little" else ">", 1: "<", 2: ">"}


@dataclass(frozen=True)
class Header:
    """`options` and `vbtol` are to be repeated in the solution's file. `nonzeros` are of the Jacobian and gradient.

    `nonlinear` counts the variables that are so in constraints, in the objective and in both; see `integers`.
    """

    options: tuple[int, ...]
    vbtol: float | None
    variables: int
    constraints: int
    objectives: int
    defined: int
    nonzeros: tuple[int, int]
    nonlinear_rows: int
    nonlinear: tuple[int, int, int]
    integers_by_group: tuple[int, ...]
    binaries: range
    has_comments: bool


def read_header(name: str, data: bytes) -> tuple[Header, Tokens]:
    """And the tokens of the rest. Nothing is allocated on the header's word."""
    data = data.removeprefix(b"\xef\xbb\xbf")
    stream = io.BytesIO(data if data[:1] in b"bB" else data.replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    text = TextTokens(name, stream)
    if (form := text.letter().lower()) not in ("g", "b"):
        raise text.error("this is not an .nl file, which begins with g or b")
    first, lines = text.rest_of_line(), []
    options = _read_options(text, first)
    for least in _LEAST_NUMBERS:
        text.next_record()
        fields = text.rest_of_line()
        are_counts = all(field.isascii() and field.isdecimal() and len(field) < 20 for field in fields)
        if len(fields) < least or not are_counts:
            raise text.error(f"expected at least {least} counts in the header; the file is damaged")
        lines.append([*map(int, fields), 0, 0, 0, 0])
        _refuse_what_we_lack(text, len(lines), lines[-1])
    sizes, functions, _, nonlinear, misc, discrete, nonzeros, _, defined = lines
    binary, integer, *in_nonlinear = discrete[:5]
    if form == "b" and misc[2] not in _BYTE_ORDERS:
        raise text.error(f"its binary numbers are of the kind {misc[2]}, which is not IEEE's; write the text form")
    vbtol = _read_vbtol(first[1 + len(options) :]) if options[1:2] == (_HAS_VBTOL,) else None
    header = Header(
        options,
        vbtol,
        variables=sizes[0],
        constraints=sizes[1],
        objectives=sizes[2],
        defined=sum(defined),
        nonzeros=(nonzeros[0], nonzeros[1]),
        nonlinear_rows=functions[0],
        nonlinear=(nonlinear[0], nonlinear[1], nonlinear[2]),
        integers_by_group=(*in_nonlinear, binary + integer),
        binaries=range(sizes[0] - integer - binary, sizes[0] - integer),  # the linear ones, before the other integers
        has_comments=b"#" in stream.getbuffer()[: stream.tell()].tobytes(),
    )
    return header, text if form == "g" else BinaryTokens(name, stream, _BYTE_ORDERS[misc[2]])


def _read_options(text: TextTokens, fields: list[str]) -> tuple[int, ...]:
    """Their count comes first. Like AMPL's own library, this takes zero where there is no number."""
    count, *numbers = [int(each) if re.fullmatch(r"[-+]?[0-9]{1,19}", each) else 0 for each in fields] or [0]
    if not 0 <= count <= _MOST_OPTIONS:
        raise text.error(f"the header has {count} options, and the most is {_MOST_OPTIONS}; the file is damaged")
    return tuple((numbers + [0] * count)[:count])


def _read_vbtol(fields: list[str]) -> float:
    """A tolerance of AMPL's presolve. Like AMPL's own library, this takes zero where there is no number."""
    try:
        return float(fields[0])
    except (IndexError, ValueError):
        return 0.0


def _refuse_what_we_lack(text: TextTokens, line: int, counts: list[int]) -> None:
    limits = {1: [("variables", counts[0], MOST_VARIABLES), ("constraints", counts[1], MOST_CONSTRAINTS)]}
    limits[9] = [("defined variables", sum(counts), MOST_DEFINED)]
    for what, count, most in limits.get(line, ()):
        if count > most:
            raise text.error(f"the model is too large: it has {count:,} {what}, and the limit is {most:,}")
    if line == 1 and not counts[0]:
        raise text.error("the model has no variables")
    if line == 1 and counts[2] > 1:
        raise text.error(f"the model has several objectives ({counts[2]}), and torchdec minimises one; keep one active")
    lacking = {1: ("logical constraints", counts[5]), 2: ("complementarity constraints", counts[2] + counts[3])}
    lacking[5] = ("imported functions", counts[1])
    if line in lacking and lacking[line][1]:
        raise text.error(unsupported(lacking[line][0]))


def unsupported(what: str) -> str:
    return f"the model has {what}, which torchdec does not support"
