"""`Texts`, from a list, a table, a file of lines or a folder."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from numpy.random import Generator

from asyncjunta.core.calling import in_thread
from asyncjunta.core.text import Names, count, listing, unknown
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.texts.source import Corpus, Held, Loaded, TextSource
from asyncjunta.inputs.texts.splitting import Tokenizer
from asyncjunta.options.checks import FilePath
from asyncjunta.options.inputs import TextOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.encodings import read_texts
from asyncjunta.readers.options import CheckedOptions, ReadOptions
from asyncjunta.readers.user_file import MIB, in_units, quote, visible_files

if TYPE_CHECKING:
    import pandas as pd

MAX_LENGTH = 1_000_000
MAX_BYTES = 512 * MIB
MAX_FILES = 1_000_000
_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
TABLE_SUFFIXES = {".csv", ".tsv", ".parquet", ".xlsx", *_JSON_SUFFIXES}
_USUAL_COLUMN = "text"


def from_memory(strings: Any, column: str | None, hold: Sequence[str]) -> Loaded:
    """One text, any iterable of texts, or a DataFrame."""
    if hasattr(strings, "columns"):
        from asyncjunta.inputs.table.frames import as_frame

        return _from_table(as_frame(strings)[0], column, hold, [])
    if column is not None or hold:
        option = OPTION.hold if hold else OPTION.column
        raise UsageError(f"{option} goes with a table, not a {type(strings).__name__}.")
    if isinstance(strings, str) and not os.path.exists(strings):  # noqa: PTH110 (Path can raise)
        strings = [strings]
    if isinstance(strings, str | os.PathLike):
        raise UsageError(
            f"{quote(os.fspath(strings))} is a path. Read it with Texts.read(path), or put it in "
            "a list if it is meant as a text."
        )
    if isinstance(strings, bytes | Mapping) or not isinstance(strings, Iterable):
        raise UsageError(f"Texts takes a list of str, not a {type(strings).__name__}.")
    # A set has no fixed order, and a seed must always draw the same texts.
    texts = sorted(strings, key=str) if isinstance(strings, set | frozenset) else strings
    return Loaded(_checked(enumerate(texts), lambda at: f"The text at index {at:,}"))


def from_path(
    path: Path, column: str | None, hold: Sequence[str], options: Mapping[str, Any]
) -> Loaded:
    checked = CheckedOptions.check(options, ())
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir can itself raise)
    suffix = path.suffix.lower()
    if not is_folder and (column is not None or hold or suffix in TABLE_SUFFIXES):
        bare = (
            column is None
            and not hold
            and suffix in _JSON_SUFFIXES
            and set(checked.given) <= {"encoding"}
        )
        if bare:
            (document,), notes = read_texts([path], MAX_BYTES, checked.encoding)
            if strings := _bare_strings(document.lstrip()):
                texts = _checked(enumerate(strings, 1), lambda n: f"{str(path)!r}, string {n:,}")
                return Loaded(texts, notes=notes)

        from asyncjunta.readers.tables import read_table

        # Every column that is not held stays text, as it is written.
        frame, notes = read_table(path, "*", hold, **options)
        return _from_table(frame, column, hold, notes)
    unfit = ["hold"] if hold else [name for name in checked.given if name != "encoding"]
    for name in unfit if column is None else ["column"]:
        raise UsageError(
            f"{str(path)!r} is read as {'a folder of texts' if is_folder else 'lines'}, to which "
            f"{OPTION[name]} does not apply. For a table, name its file and its {OPTION.column}."
        )
    return (_from_folder if is_folder else _from_lines)(path, checked.encoding)


def _from_lines(path: Path, encoding: str | None) -> Loaded:
    (text,), notes = read_texts([path], MAX_BYTES, encoding)
    lines = text.split("\n")
    # Joining two marked files leaves a byte-order mark at the start of a line.
    numbered = [(number, line.lstrip("\ufeff")) for number, line in enumerate(lines, 1)]
    filled = [(number, line) for number, line in numbered if line.strip()]
    if not filled:
        raise UsageError(f"{str(path)!r} has only blank lines.")
    if blank := filled[-1][0] - len(filled):
        notes.append(f"Left out {count(blank, 'blank line')}.")
    return Loaded(_checked(filled, lambda number: f"{str(path)!r}, line {number:,}"), notes=notes)


def _bare_strings(document: str) -> list[Any] | None:
    """The entries of a JSON list, or of JSON Lines, that starts with a string and not a record."""
    try:
        if re.match(r'\[\s*"', document):
            return list(json.loads(document))
        if document.startswith('"'):
            return [json.loads(line) for line in document.split("\n") if line.strip()]
    except (ValueError, RecursionError):
        pass  # The reader of tables says where the JSON is broken.
    return None


def _from_folder(root: Path, encoding: str | None) -> Loaded:
    """Every file in the folder and below it, hidden ones aside."""
    files, notes = visible_files(root, MAX_FILES)
    if sum(file.stat().st_size for file in files) > MAX_BYTES:
        raise UsageError(f"The folder {str(root)!r} holds more than {in_units(MAX_BYTES)}.")
    texts, assumed = read_texts(files, MAX_BYTES, encoding)
    return Loaded(_checked(zip(map(str, files), texts, strict=True), repr), notes=notes + assumed)


def _from_table(
    frame: "pd.DataFrame", column: str | None, hold: Sequence[str], notes: Sequence[str]
) -> Loaded:
    names = [str(label) for label in frame.columns]
    column = _text_column(names, column)
    cells = frame.iloc[:, names.index(column)]
    filled = [
        (row, cell)
        for row, (cell, missing) in enumerate(zip(cells, cells.isna(), strict=True))
        if not missing and not (isinstance(cell, str) and not cell.strip())
    ]
    if not filled:
        raise UsageError(f"The column {quote(column)} is empty.")
    if empty := len(frame) - len(filled):
        notes = [*notes, f"Left out {count(empty, 'row')} in which {quote(column)} is empty."]
    texts = _checked(filled, lambda row: f"{quote(column)} in row {row + 1:,} of the data")
    rows = [row for row, _ in filled]
    others = {
        name: partial(_labels, frame.iloc[rows, at])
        for at, name in enumerate(names)
        if name != column
    }
    return Loaded(texts, others, notes, _held(frame.iloc[rows], column, hold) if hold else None)


def _held(frame: "pd.DataFrame", column: str, hold: Sequence[str]) -> Held:
    from asyncjunta.inputs.table.frames import FrameRows

    whole = FrameRows(frame, array=False)
    if not (held := set(whole.find(hold)) - {column}):
        raise UsageError(
            f"{OPTION.hold} names the columns to send beside the texts in {quote(column)}."
        )
    sent = [name for name in whole.names if name in held or name == column]
    label = frame.columns[whole.names.index(column)]
    return Held(whole.without(set(whole.names) - held), label, sent.index(column))


def _text_column(names: list[str], column: str | None) -> str:
    if column is not None:
        if column not in names:
            raise UsageError(f"{OPTION.column}: {unknown('column', column, names)}")
        return column
    usual = [name for name in names if len(names) == 1 or name.lower() == _USUAL_COLUMN]
    if len(usual) != 1:
        raise UsageError(
            f"Say with {OPTION.column} which column has the texts. The table has "
            f"{listing([quote(name) for name in names])}."
        )
    return usual[0]


def _labels(cells: "pd.Series[Any]") -> list[str]:
    pairs = zip(cells, cells.isna(), strict=True)
    return ["(missing)" if missing or cell == "" else str(cell) for cell, missing in pairs]


def _checked(texts: Iterable[tuple[Any, Any]], place: Callable[[Any], str]) -> list[str]:
    """The texts, each of which comes after a key that `place` turns into words for an error."""
    checked = []
    for key, text in texts:
        if not isinstance(text, str):
            raise UsageError(f"{place(key)} is not text, but {quote(text)}.")
        if not text or text.isspace():
            raise UsageError(f"{place(key)} is empty, so it has no word to test. Leave it out.")
        if len(text) > MAX_LENGTH:
            raise UsageError(
                f"{place(key)} has {len(text):,} characters, and a text may have {MAX_LENGTH:,}."
            )
        checked.append(str(text))
    if not checked:
        raise UsageError("There are no texts.")
    return checked


class Texts(Distribution):
    """Texts to sample from, each as likely as the others. A function gets a list of `str`.

    `strings` is one text, an iterable of texts, or a DataFrame with the texts in `column`. A
    feature is a word, in any letter case, and a trial removes it wherever it stands. Each of
    `groups` maps a name to alternatives, such as ["he", "she"], which count as one feature and are
    swapped for each other instead. `tokenizer` replaces the rule for what a word is: it takes a
    text, and returns its words in order, or their (start, end) positions.

    With `hold`, the box gets rows as from a `Table`: the text, and these columns as they are.
    """

    def __init__(
        self,
        strings: Any,
        *,
        column: str | None = None,
        hold: Names = (),
        groups: Mapping[str, Names] | None = None,
        tokenizer: Tokenizer | None = None,
    ) -> None:
        options = TextOptions(column=column, hold=hold, groups=groups, tokenizer=tokenizer)
        loaded = strings
        if not isinstance(loaded, Loaded):
            loaded = from_memory(strings, options.column, options.hold or ())
        alternatives = {
            name: [word.strip() for entry in entries for word in entry.split(",") if word.strip()]
            for name, entries in (options.groups or {}).items()
        }
        self._loaded = loaded
        self._corpus = Corpus(loaded.texts, alternatives, options.tokenizer)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        column: str | None = None,
        hold: Names = (),
        groups: Mapping[str, Names] | None = None,
        tokenizer: Tokenizer | None = None,
        **options: Unpack[ReadOptions],
    ) -> "Texts":
        """Read a folder with a text in each file, a table, or a file with a text on each line.

        A file is a table if it has a table's ending, or if `column` is given. That defaults to the
        only column, or to the one called text. `options` settle ambiguous files.
        """
        checked = TextOptions(column=column, hold=hold, groups=groups, tokenizer=tokenizer)
        loaded = from_path(
            Path(FilePath()("texts", path)), checked.column, checked.hold or (), options
        )
        return cls(loaded, groups=checked.groups, tokenizer=tokenizer)

    def __repr__(self) -> str:
        texts, size = len(self._corpus.texts), self._corpus.space.size
        return f"<Texts: {count(texts, 'text')} and {count(size, 'feature')}>"

    async def open(self, rng: Generator) -> Source:
        return await in_thread(TextSource, self._corpus, self._loaded)
