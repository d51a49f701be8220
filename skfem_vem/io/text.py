"""Text files in any common encoding, read line by line with errors that name the line."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._errors import MeshError
from .._types import Array
from .data import MAX_CELLS, check_count

# Fortran writes 1.5D+00, and drops the letter before three digits, as in 1.5-100.
FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD](?=[+-]?\d)|(?=[+-]\d{3}\b))")
_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def decode(content: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding, "surrogateescape" if encoding == "utf-8-sig" else "strict")
    except UnicodeDecodeError:
        raise MeshError(
            f"the file starts as {encoding} text, but is truncated or damaged."
        ) from None
    text = _NOT_UTF8.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


class Lines:
    """The lines of a text that hold something, without their ``comment``."""

    def __init__(self, text: str, comment: str | None = None) -> None:
        lines = (line.split(comment)[0] if comment else line for line in text.split("\n"))
        self._lines = [(k, line.strip()) for k, line in enumerate(lines, 1) if line.strip()]
        self._position = 0
        self.number = 1

    @classmethod
    def of(cls, path: Path, comment: str | None = None) -> "Lines":
        return cls(decode(path.read_bytes()), comment)

    def __bool__(self) -> bool:
        return self._position < len(self._lines)

    def __iter__(self) -> Iterator[str]:
        while self:
            yield self.next("a line")

    def error(self, cause: str) -> MeshError:
        return MeshError(f"line {self.number}: {cause}")

    def peek(self) -> str:
        return self._lines[self._position][1] if self else ""

    def next(self, wanted: str) -> str:
        if not self:
            raise self.error(f"the file ends where {wanted} should follow. Is it truncated?")
        self.number, line = self._lines[self._position]
        self._position += 1
        return line

    def integers(self, words: list[str]) -> list[int]:
        try:
            values = [int(word) for word in words]
        except ValueError:
            reals = self.reals(words)
            if not all(value.is_integer() for value in reals):
                raise self.error(f"expected whole numbers, found {_quoted(words)}.") from None
            values = [int(value) for value in reals]
        if values and max(max(values), -min(values)) >= 2**53:
            raise self.error(f"a number in {_quoted(words)} is out of range.")
        return values

    def reals(self, words: list[str]) -> list[float]:
        try:
            return [float(word) for word in words]
        except ValueError:
            try:
                return [float(FORTRAN_EXPONENT.sub("e", word)) for word in words]
            except ValueError:
                raise self.error(f"expected numbers, found {_quoted(words)}.") from None

    def at_least(self, count: int, words: list[str], wanted: str) -> list[str]:
        if len(words) < count:
            raise self.error(
                f"{wanted} needs {count} values, but has {len(words)}. Is the file truncated?"
            )
        return words

    def next_integers(self, count: int, wanted: str) -> list[int]:
        """The next line as whole numbers, at least ``count`` of them."""
        return self.integers(self.at_least(count, self.next(wanted).split(), wanted))

    def checked_count(self, count: int, what: str, limit: int = MAX_CELLS) -> int:
        """A header's promise of ``count`` lines, refused at once if the file cannot keep it."""
        try:
            check_count(count, what, limit)
        except MeshError as error:
            raise self.error(str(error)) from None
        if count > len(self._lines) - self._position:
            raise self.error(f"{count:,} {what} are promised, but fewer follow. Is it truncated?")
        return count

    def next_count(self, what: str, limit: int = MAX_CELLS) -> int:
        return self.checked_count(self.next_integers(1, f"the number of {what}")[0], what, limit)

    def point(self, words: list[str]) -> list[float]:
        """``x y`` or ``x y z`` as three coordinates; anything after them is ignored."""
        point = [*self.reals(self.at_least(2, words, "a vertex")[:3]), 0.0][:3]
        if not all(abs(value) < np.inf for value in point):
            raise self.error(f"the vertex {_quoted(words)} has a NaN or infinite coordinate.")
        return point

    def next_points(self, count: int) -> Array:
        return as_columns([self.point(self.next("a vertex").split()) for _ in range(count)])

    def next_cells(self, count: int) -> tuple[list[list[int]], list[int]]:
        """Lines of a vertex count and that many indices, and the number of each line."""
        cells, numbers = [], []
        for _ in range(count):
            words = self.next("a cell").split()
            size = max(self.integers(words[:1])[0], 0)
            cells.append(self.integers(self.at_least(size + 1, words, "the cell")[1 : size + 1]))
            numbers.append(self.number)
        return cells, numbers

    def expect_end(self) -> None:
        if self:
            self.next("a line")
            raise self.error("more follows than the header promised. Correct its counts.")


def as_columns(points: list[list[float]]) -> Array:
    return np.array(points, dtype=float).reshape(-1, 3).T


def _quoted(words: list[str]) -> str:
    return repr(" ".join(words)[:60])
