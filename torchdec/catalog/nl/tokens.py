"""The items of an .nl file, from its text or its binary form. Every error names its place."""

import io
import math
import struct
from abc import ABC, abstractmethod

from ...errors import ProblemError

MOST_ITEMS = 2_000_000
_LONGEST_LINE = 10_000
CUT_SHORT = "the file ends too soon; it is cut short"


class Tokens(ABC):
    """After the header, the file is records: a letter, or none, and then numbers."""

    def __init__(self, name: str, stream: io.BytesIO) -> None:
        self._name, self._stream, self._items = name, stream, 0

    @property
    @abstractmethod
    def place(self) -> str: ...

    @abstractmethod
    def letter(self) -> str:
        """The first character of the next record, or "" at the end of the file."""

    def next_record(self) -> None:  # noqa: B027
        """Go to a record that has no letter."""

    @abstractmethod
    def _integer(self, is_short: bool) -> int: ...

    @abstractmethod
    def _real(self) -> float: ...

    @abstractmethod
    def word(self) -> str: ...

    def error(self, message: str) -> ProblemError:
        return ProblemError(f"{self._name}, {self.place}: {message}")

    def _count_item(self) -> None:
        self._items += 1
        if self._items > MOST_ITEMS:
            raise self.error(f"the model is too large: the limit is {MOST_ITEMS:,} numbers and operators")

    def integer(self, what: str, below: float = math.inf, least: float = 0, is_short: bool = False) -> int:
        self._count_item()
        if not least <= (value := self._integer(is_short)) < below:
            raise self.error(f"{what} is {value}, which is out of range; the file is damaged")
        return value

    def real(self) -> float:
        self._count_item()
        if math.isnan(value := self._real()):
            raise self.error("a number is NaN")
        return value


class TextTokens(Tokens):
    def __init__(self, name: str, stream: io.BytesIO) -> None:
        super().__init__(name, stream)
        self._line = 0
        self._fields: list[bytes] = []  # what is left of the line, last first

    @property
    def place(self) -> str:
        return f"line {self._line}"

    def _read_line(self) -> bool:
        """False at the end of the file. Blank lines and comments are passed over."""
        if self._fields:
            raise self.error(f"did not expect {_shown(self._fields[-1])}; the file is damaged")
        while line := self._stream.readline(_LONGEST_LINE):
            self._line += 1
            self._fields = line.partition(b"#")[0].split()[::-1]
            if len(line) == _LONGEST_LINE and not line.endswith(b"\n"):
                raise self.error(f"the line is longer than {_LONGEST_LINE:,} characters")
            if self._fields and not line.endswith(b"\n"):  # its last number may have lost digits
                raise self.error(
                    "the last line has no end, so the file may be cut short; if it is whole, add a newline"
                )
            if self._fields:
                return True
            self._count_item()
        return False

    def letter(self) -> str:
        if not self._read_line():
            return ""
        first = self._fields.pop()
        self._fields += [first[1:]] if first[1:] else []
        return chr(first[0])

    def next_record(self) -> None:
        if not self._read_line():
            raise self.error(CUT_SHORT)

    def rest_of_line(self) -> list[str]:
        fields, self._fields = self._fields, []
        return [field.decode("latin-1") for field in reversed(fields)]

    def word(self) -> str:
        if not self._fields:
            raise self.error("the line ends too soon; the file is damaged")
        return self._fields.pop().decode("utf-8", "replace")

    def _integer(self, is_short: bool) -> int:
        if not (text := self.word()).removeprefix("-").isdecimal() or len(text) > 20:
            raise self.error(f"expected a whole number, not {_shown(text)}")
        return int(text)

    def _real(self) -> float:
        text = self.word()
        try:
            return float(text.replace("_", "?"))  # Python would let 1_0 pass
        except ValueError:
            raise self.error(f"expected a number, not {_shown(text)}") from None


class BinaryTokens(Tokens):
    """`order` is that of the bytes, as `struct` writes it."""

    def __init__(self, name: str, stream: io.BytesIO, order: str) -> None:
        super().__init__(name, stream)
        self._order = order

    @property
    def place(self) -> str:
        return f"byte {self._stream.tell():,}"

    def _take(self, count: int) -> bytes:
        if len(data := self._stream.read(count)) < count:
            raise self.error(CUT_SHORT)
        return data

    def letter(self) -> str:
        return self._stream.read(1).decode("latin-1")

    def _integer(self, is_short: bool) -> int:
        return int(struct.unpack(self._order + ("h" if is_short else "i"), self._take(2 if is_short else 4))[0])

    def _real(self) -> float:
        return float(struct.unpack(self._order + "d", self._take(8))[0])

    def word(self) -> str:
        return self._take(self.integer("the length of a name", below=_LONGEST_LINE)).decode("utf-8", "replace")


def _shown(text: str | bytes) -> str:
    return ascii(text[:20]).removeprefix("b")
