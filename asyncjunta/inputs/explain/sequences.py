"""The differences between two texts, by line or by word, and the bytes of one file or two."""

import base64
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.explain.parts import ABSENT, OTHER, OWN, PartsSpace, Places, aligned
from asyncjunta.inputs.figures import Figure, Finding
from asyncjunta.inputs.programs.byte_space import MAX_LENGTH, ByteSpace
from asyncjunta.inputs.programs.lines import LineSpace
from asyncjunta.inputs.texts.splitting import Span, in_lower_case

_KEY = re.compile(r"\W*[\w.-]*")
"""The start of a line, such as the name of a setting, or the word of a piece of a text."""


class EditSpace(PartsSpace):
    """Two texts, cut into pieces that are aligned. A feature is a piece that they do not share.

    With `file`, the description of a `LineSpace`, the pieces are lines, which are named by their
    numbers. Otherwise each is a word and what follows it, and is named by the word.
    """

    kind = "parts of a text"

    def __init__(
        self, own: Sequence[str], other: Sequence[str], file: dict[str, Any] | None = None
    ) -> None:
        self._own, self._other, self._file = own, other, file
        self._lines = LineSpace.restore(file | {"count": 1}) if file else None
        self.suffix = self._lines.suffix if self._lines else ""
        self.noun = ("line", "lines") if file else ("word", "words")
        starts = [*map(_start, own)], [*map(_start, other)]
        shared: list[list[str]] = [[]]
        places: list[Places] = []
        for i, j in aligned((own, other), starts):
            if i is not None and j is not None and own[i] == other[j]:
                shared[-1].append(own[i])
            else:
                places.append((i, j))
                shared.append([])
        super().__init__(len(places))
        self._shared = np.array(["".join(each) for each in shared], object)
        """What stands before each feature, and after the last."""
        self._pieces = np.full((2, self.size), "", object)
        """By code and feature."""
        self._open_ends: list[tuple[int, int]] = []
        """The code and feature of each last piece that ends with no line break or space."""
        for feature, (i, j) in enumerate(places):
            for code, pieces, at in ((OWN, own, i), (OTHER, other, j)):
                if at is not None:
                    self._pieces[code, feature] = pieces[at]
                if at == len(pieces) - 1 and not self._is_closed(pieces[-1]):
                    self._open_ends.append((code, feature))
        self._names = list(_line_numbers(places) if file else self._words())

    @classmethod
    def of_words(cls, *texts: tuple[str, Sequence[Span]]) -> Self:
        """From the two texts, each with the places of its words."""
        own, other = (
            [text[a:b] for a, b in pairwise([0, *(start for start, _ in spans[1:]), len(text)])]
            for text, spans in texts
        )
        return cls(own, other)

    def _is_closed(self, piece: str) -> bool:
        return piece.endswith(("\n", "\r")) if self._lines else piece[-1].isspace()

    def _words(self) -> Iterator[str]:
        seen: Counter[str] = Counter()
        for mine, theirs in zip(self._pieces[OWN], self._pieces[OTHER], strict=True):
            word = in_lower_case(_start(mine or theirs).strip().rstrip(".-"))
            seen[word] += 1
            yield f"{word} ({seen[word]})" if seen[word] > 1 else word

    def name(self, feature: int) -> str:
        return self._names[feature]

    def build(self, x: Input) -> str:
        """The end of one text gets a line break or a space if a piece of the other follows it."""
        chosen = self._pieces[x, np.arange(self.size)]
        for code, feature in self._open_ends:
            if x[feature] == code and any(chosen[feature + 1 :]):
                chosen[feature] += "\n" if self._lines else " "
        return "".join(np.insert(self._shared, np.arange(1, self.size + 1), chosen).tolist())

    def show(self, value: Any, feature: int) -> str:
        """A piece is quoted if it is blank, or if only the blanks at its end differ."""
        piece: str = self._pieces[self.code(value)[feature], feature]
        if not piece:
            return ABSENT
        alike = len({each.rstrip() for each in self._pieces[:, feature]}) == 1
        return repr(piece) if alike or piece.isspace() else piece.rstrip()

    def show_input(self, value: Any) -> str:
        return shorten(repr(value))

    def row_types(self) -> Sequence[str]:
        return ["text"]

    def as_row(self, value: Any) -> Sequence[Any]:
        return [value]

    def json(self, inputs: Inputs) -> list[Any]:
        return self.native(inputs)

    def as_file(self, value: Any) -> bytes:
        return self._lines.as_file({"1": value}) if self._lines else super().as_file(value)

    def contents(self) -> dict[str, Any]:
        return {"own": self._own, "other": self._other, "file": self._file}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        own, other = (msgspec.convert(description[each], list[str]) for each in ("own", "other"))
        return cls(own, other, description["file"])


def _line_numbers(places: Sequence[Places]) -> Iterator[str]:
    for i, j in places:
        if i is not None:
            yield str(i + 1)
        elif j is not None:
            yield f"{j + 1} of the other"


def _start(piece: str) -> str:
    start = _KEY.match(piece)
    assert start
    return start[0]


CUT = 2
"""The code of a byte that is cut out, so that those after it move up."""
_NO_BYTE = -1
_SPACE, _TAB = b" \t"


class CutSpace(PartsSpace):
    """A feature is a byte or a chunk of them, named by its offset.

    Without `other`, a byte that is taken out becomes a blank, so that the rest stay where a binary
    format expects them, and a text stays a text. If the two files differ in length, the longer one
    has its extra bytes just before the ending that they share.
    """

    kind = "parts of bytes"

    def __init__(self, own: bytes, other: bytes | None, chunk: int) -> None:
        self._files, self._chunk = (own, other), chunk
        mine = np.frombuffer(own, np.uint8).astype(np.int16)
        if other is None:
            theirs = np.where(mine == _SPACE, np.int16(_TAB), np.int16(_SPACE))
        else:
            mine, theirs = _of_one_length(mine, np.frombuffer(other, np.uint8).astype(np.int16))
        self._mine, self._theirs = mine, theirs
        longer = max(own, other or b"", key=len)
        self._offsets = ByteSpace(len(longer), chunk, sample=longer)
        self.noun = ("byte", "bytes") if chunk == 1 else ("chunk", "chunks")
        super().__init__(self._offsets.size)

    def other(self) -> Input:
        """Where the two inputs are alike, it has the code of this one."""
        x = self.uniform(OWN)
        x[self._offsets.differing(self._mine, self._theirs)] = OTHER
        return x

    def name(self, feature: int) -> str:
        return self._offsets.name(feature)

    def index(self, name: str) -> int:
        return self._offsets.index(name)

    def build(self, x: Input) -> bytes:
        return self._bytes(np.repeat(x, min(self._chunk, len(self._mine))), slice(len(self._mine)))

    def _bytes(self, codes: NDArray[Any], span: slice) -> bytes:
        mine = self._mine[span]
        codes = codes[: len(mine)]
        chosen = np.where(codes == OWN, mine, self._theirs[span])
        return bytes(chosen[(chosen != _NO_BYTE) & (codes != CUT)].astype(np.uint8))

    def show(self, value: Any, feature: int) -> str:
        code = self.code(value)[feature : feature + 1]
        return self._bytes(code, self._offsets.span(feature)).hex(" ") or ABSENT

    def show_input(self, value: Any) -> str:
        """Blanks are left out."""
        kept = self.build(np.where(self.code(value) == OWN, OWN, CUT))
        return shorten(repr(kept if self._files[1] is None else bytes(value))[1:])

    def overview(self, findings: Sequence[Finding]) -> Sequence[Figure]:
        return self._offsets.overview(findings) if self._files[1] is None else ()

    def json(self, inputs: Inputs) -> list[Any]:
        return [{"b64": base64.b64encode(data).decode()} for data in self.native(inputs)]

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        return [list(data) for data in self.native(inputs)]

    def contents(self) -> dict[str, Any]:
        files = [None if each is None else self._offsets.dump(each) for each in self._files]
        return {"files": files, "chunk": self._chunk}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        reader = ByteSpace(MAX_LENGTH, MAX_LENGTH, ragged=True)
        own, other = (each and reader.load(each) for each in description["files"])
        return cls(own, other, description["chunk"])


def _of_one_length(a: NDArray[Any], b: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    if len(a) < len(b):
        return _of_one_length(b, a)[::-1]
    start = _alike(a[: len(b)], b)
    end = _alike(a[::-1][: len(b) - start], b[::-1][: len(b) - start])
    return a, np.insert(b, len(b) - end, np.full(len(a) - len(b), _NO_BYTE))


def _alike(a: NDArray[Any], b: NDArray[Any]) -> int:
    """How many of their first items are equal."""
    return int(np.argmax(np.append(a != b, True)))
