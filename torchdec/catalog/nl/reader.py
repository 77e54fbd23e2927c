"""The segments of an .nl file."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field

from ...errors import ProblemError
from ...kernels.tape.opcodes import Op
from ...tape.graph import Graph, TooLarge
from .expressions import read_expression
from .header import Header, read_header, unsupported
from .integers import integer_places
from .ordered_sets import SUFFIXES, OrderedSet, UnorderedSet, ordered_sets
from .tokens import CUT_SHORT, Tokens

MOST_NODES = 500_000
Limits = tuple[float, float]
_OF_WHAT, _IS_REAL = 3, 4  # the bits of a suffix's kind. The first two are zero for one of variables


@dataclass
class Model:
    """What the file says. `rows` and `objective` are nodes of the `graph`, and `limits` are the rows'."""

    header: Header
    graph: Graph
    objective: int = -1
    maximises: bool = False
    rows: list[int] = field(default_factory=list)
    limits: list[Limits] = field(default_factory=list)
    bounds: list[Limits] = field(default_factory=list)
    initial: dict[int, float] = field(default_factory=dict)
    integers: list[int] = field(default_factory=list)
    sets: list[OrderedSet] = field(default_factory=list)


def read_model(name: str, data: bytes) -> Model:
    header, tokens = read_header(name, data)
    try:
        return _Reader(header, tokens).read()
    except TooLarge:
        raise tokens.error(f"the model is too large: the limit is {MOST_NODES:,} distinct operations") from None
    except UnorderedSet as error:
        raise ProblemError(f"{name}: {error}") from None


class _Reader:
    def __init__(self, header: Header, tokens: Tokens) -> None:
        self._header, self._tokens, self._graph = header, tokens, Graph(MOST_NODES)
        self._model = Model(header, self._graph)
        self._variables = {index: self._graph.leaf(Op.INPUT, index) for index in range(header.variables)}
        self._parts: dict[tuple[str, int], list[int]] = {}  # the terms of each segment, by its letter and its index
        self._suffixes: dict[str, dict[int, float]] = {}
        self._nonzeros = {"J": 0, "G": 0}
        self._in_rows = Counter[int]()  # how many J segments name each variable
        self._in_objective, self._in_nonlinear_rows = set[int](), set[int]()  # as the G and J segments name them
        self._promised_in_rows: list[int] | None = None  # the running sums of those, from the k segment

    def read(self) -> Model:
        tokens, header, model = self._tokens, self._header, self._model
        while letter := tokens.letter():
            if letter in "COJG":
                self._read_function_part(letter)
            elif letter == "V":
                self._read_defined_variable()
            elif letter in "rb":
                self._claim(letter, 0)
                count, table = (header.constraints, model.limits) if letter == "r" else (header.variables, model.bounds)
                table += [self._read_limits() for _ in range(count)]
            elif letter in "xd":
                values = self._read_pairs(self._count(), header.variables if letter == "x" else header.constraints)
                model.initial |= values if letter == "x" else {}
            elif letter == "k":
                self._read_column_counts()
            elif letter == "S":
                self._read_suffix()
            elif letter in "FL":
                raise tokens.error(unsupported("imported functions" if letter == "F" else "logical constraints"))
            else:
                raise tokens.error(f"there is no segment {letter!a}; the file is damaged")
        self._require_whole()
        if (integers := integer_places(header, self._in_objective, self._in_nonlinear_rows)) is None:
            raise tokens.error("the header's counts of variables do not add up; the file is damaged")
        model.integers, model.sets = integers, ordered_sets(self._suffixes)
        model.rows = [self._sum("CJ", row) for row in range(header.constraints)]
        model.objective = self._sum("OG", 0)
        return model

    def _count(self) -> int:
        most = max(self._header.variables + self._header.defined, self._header.constraints)
        return self._tokens.integer("a count", below=most + 1)

    def _claim(self, letter: str, index: int) -> list[int]:
        if (letter, index) in self._parts:
            raise self._tokens.error(f"the segment {letter}{index} comes twice; the file is damaged")
        return self._parts.setdefault((letter, index), [])

    def _read_function_part(self, letter: str) -> None:
        tokens, header = self._tokens, self._header
        what, count = ("a constraint", header.constraints) if letter in "CJ" else ("an objective", header.objectives)
        terms = self._claim(letter, index := tokens.integer(what, below=count))
        if letter == "O":
            self._model.maximises = bool(tokens.integer("the sense", below=2))
        if letter in "CO":
            terms.append(read_expression(tokens, self._graph, self._variables))
        else:
            self._nonzeros[letter] += (length := self._count())
            linear = self._read_linear_part(length)
            terms += self._terms(linear)
            if letter == "G":
                self._in_objective.update(linear)
            else:
                self._in_rows.update(linear.keys())
                self._in_nonlinear_rows.update(linear if index < header.nonlinear_rows else ())

    def _read_column_counts(self) -> None:
        self._claim("k", 0)
        self._promised_in_rows = []
        for _ in range(self._count()):
            self._tokens.next_record()
            self._promised_in_rows.append(self._tokens.integer("a count"))

    def _read_defined_variable(self) -> None:
        tokens, header = self._tokens, self._header
        index = tokens.integer("a defined variable", header.variables + header.defined, least=header.variables)
        self._claim("V", index)
        length, _ = self._count(), tokens.integer("its use")
        terms = [*self._terms(self._read_linear_part(length)), read_expression(tokens, self._graph, self._variables)]
        self._variables[index] = self._graph.chain(Op.ADD, terms)

    def _read_pairs(self, count: int, below: int, is_whole: bool = False) -> dict[int, float]:
        tokens, pairs = self._tokens, dict[int, float]()
        for _ in range(count):
            tokens.next_record()
            if (index := tokens.integer("an index", below)) in pairs:
                raise tokens.error(f"the index {index} comes twice in one segment; the file is damaged")
            pairs[index] = tokens.integer("a value", least=-math.inf) if is_whole else tokens.real()
        return pairs

    def _read_linear_part(self, count: int) -> dict[int, float]:
        pairs = self._read_pairs(count, self._header.variables + self._header.defined)
        if missing := [index for index in pairs if index not in self._variables]:
            raise self._tokens.error(f"there is no variable v{missing[0]} at this point; the file is damaged")
        return pairs

    def _terms(self, linear: dict[int, float]) -> list[int]:
        return [self._graph.scaled(self._variables[index], factor) for index, factor in linear.items() if factor]

    def _read_limits(self) -> Limits:
        tokens = self._tokens
        if (kind := tokens.letter()) == "5":
            raise tokens.error(unsupported("complementarity constraints"))
        if kind not in ("0", "1", "2", "3", "4"):
            raise tokens.error(f"expected a kind of bound, not {kind!a}" if kind else CUT_SHORT)
        lower = tokens.real() if kind in "024" else -math.inf
        upper = lower if kind == "4" else tokens.real() if kind in "01" else math.inf
        if lower == math.inf or upper == -math.inf:
            raise tokens.error(f"the bounds ({lower:g}, {upper:g}) hold no number")
        return lower, upper

    def _read_suffix(self) -> None:
        """Only those that make ordered sets of variables are kept."""
        kind, count, name = self._tokens.integer("a suffix's kind"), self._count(), self._tokens.word()
        below = max(self._header.variables, self._header.constraints) if kind & _OF_WHAT else self._header.variables
        values = self._read_pairs(count, below, is_whole=not kind & _IS_REAL)
        if name in SUFFIXES and not kind & _OF_WHAT:
            if name in self._suffixes or not all(map(math.isfinite, values.values())):
                raise self._tokens.error(f"the suffix {name} comes twice or is not finite; the file is damaged")
            self._suffixes[name] = values

    def _require_whole(self) -> None:
        """A file that is cut between two segments would otherwise pass for another model."""
        header = self._header
        needed = [("b", 0), *[("r", 0)] * bool(header.constraints), *[("O", 0)] * header.objectives]
        needed += [("C", row) for row in range(header.constraints)]
        if missing := [f"{letter}{index}" for letter, index in needed if (letter, index) not in self._parts]:
            raise self._tokens.error(f"the segment {missing[0]} is missing; the file is cut short or damaged")
        if (found := tuple(self._nonzeros.values())) != header.nonzeros:
            raise self._tokens.error(
                f"the header promises {header.nonzeros} linear terms in (constraints, objective), "
                f"but there are {found}; the file is cut short or damaged"
            )
        running = list(itertools.accumulate(self._in_rows[index] for index in range(header.variables - 1)))
        if self._promised_in_rows not in (None, running):
            raise self._tokens.error("the k segment's counts disagree with the J segments; the file is damaged")

    def _sum(self, letters: str, index: int) -> int:
        terms = (term for letter in letters for term in self._parts.get((letter, index), ()))
        return self._graph.chain(Op.ADD, [term for term in terms if self._graph.value_of(term) != 0])
