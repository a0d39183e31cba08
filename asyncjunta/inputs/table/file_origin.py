"""How our reading of a file differs from pandas', on which most Python models are trained."""

import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from asyncjunta.core.text import listing, shorten
from asyncjunta.core.types import Signs
from asyncjunta.core.values import encode, is_missing, show
from asyncjunta.inputs.source import Distribution
from asyncjunta.inputs.table.columns import Column
from asyncjunta.inputs.table.source import Origin
from asyncjunta.readers.tables import TableFile

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
_DIFFERENCES_SHOWN = 3

# What pandas, NumPy and the common libraries say when they get other values than they expect.
_OF_CATEGORIES = re.compile(r"pandas dtypes must be|categorical_feature|enable_categorical|\.cat ")
_OF_DATES = re.compile(r"(?i)\.dt |datetime|timestamp|no attribute '(year|month|day|weekday)'")
_OF_GAPS = re.compile(r"NAType|\bNA\b|\b(Int64|boolean)\b|masked array")
_OF_VALUES = re.compile(
    r"(?i)unknown categor|unseen|feature.?names|columns are missing|not in index|KeyError|dtypes"
    r"|could not convert|cannot convert|invalid literal|not supported|unsupported operand|NAType"
)


class FileOrigin(Origin):
    """`sent` are the columns that the box gets. `rebuild` makes the same table from another frame,
    given the names that the columns have in it."""

    def __init__(
        self,
        file: TableFile,
        sent: Collection[str],
        rebuild: Callable[[pd.DataFrame, Mapping[str, str]], Distribution],
    ) -> None:
        self.notes = file.notes
        self._file = file
        self._labels = {str(label): label for label in file.frame.columns}
        self._sent = [name for name in sent if name in self._labels]
        self._rebuild = rebuild

    def other_reading(self, columns: Sequence[str]) -> tuple[Distribution, str] | None:
        """It costs one more reading of the file, unless the user chose how to read the columns.

        Columns of text are compared as well. A box that does not know their values ignores them,
        and with them any use of a barred column that depends on them.
        """
        chosen = self._file.chosen_columns() - self._file.renamed
        texts = [name for name in self._sent if _is_text(self._file.frame[self._labels[name]])]
        compared = [name for name in dict.fromkeys([*columns, *texts]) if name not in chosen]
        if not (columns and compared):
            return None
        if (other := self._by_pandas(columns)) is None:
            return None
        frame, labels = other
        if not (differences := self._differences(frame, labels, compared)):
            return None
        table = self._rebuild(frame, {name: str(label) for name, label in labels.items()})
        return table, self._sentence(differences)

    def signs(self) -> Signs:
        return {"file_changed": {}} if self._file.has_changed() else {}

    def signs_in_refusal(self, said: str, gaps: Sequence[str] | None) -> Signs:
        columns = {name: self._file.frame[self._labels[name]] for name in self._sent}
        signs: Signs = {}
        if not self._file.like_pandas and _OF_GAPS.search(said):
            masked = (pd.arrays.IntegerArray, pd.arrays.BooleanArray)
            among = (name for name in columns if gaps is None or name in gaps)
            if nullable := [name for name in among if isinstance(columns[name].array, masked)]:
                signs["gaps_as_na"] = {"columns": nullable, "first": nullable[0]}
        if gaps is not None:
            return signs
        other = self._by_pandas(self._sent) if _OF_VALUES.search(said) else None
        if other and (differences := self._differences(*other, self._sent)):
            signs["unlike_pandas"] = {"difference": self._sentence(differences)}
        chosen = self._file.chosen_columns() | self._file.categories()
        texts = [name for name in columns if name not in chosen and _is_text(columns[name])]
        dates = [name for name in texts if _DATE.match(columns[name].dropna().iloc[0])]
        words = [name for name in texts if name not in dates]
        if words and _OF_CATEGORIES.search(said):
            signs["text_for_categories"] = {"columns": words, "first": words[0]}
        if dates and _OF_DATES.search(said):
            signs["text_for_dates"] = {"columns": dates, "first": dates[0]}
        return signs

    def _by_pandas(self, asked: Collection[str]) -> tuple[pd.DataFrame, dict[str, Hashable]] | None:
        """Our rows and columns as pandas reads them, and its label for each of our names.

        Numbers such as 1,5, which pandas leaves as text, stay numbers unless they are `asked`
        about. A box that takes our numbers would refuse the text, and so go untested.
        """
        ours = self._file.frame
        if self._file.like_pandas or (frame := self._file.by_pandas()) is None:
            return None
        bare = {_bare(label): label for label in reversed(frame.columns)}
        bare |= {str(label): label for label in frame.columns}
        if not all(name in bare for name in self._sent):
            return None  # pandas finds another table in the file.
        labels: dict[str, Hashable] = {name: bare[name] for name in self._labels if name in bare}
        if len(frame) != len(ours):  # It keeps empty rows, and totals below the table.
            blank = frame.isna() | frame.map(lambda cell: isinstance(cell, str) and cell.isspace())
            frame = frame[~blank.all(axis=1)].head(len(ours))
        frame = frame[list(labels.values())]
        chosen, categories = self._file.chosen_columns(), self._file.categories()
        sent, asked = set(self._sent), set(asked)
        for at, name in enumerate(labels):
            cells = ours[self._labels[name]]
            unparsed = cells.dtype.kind in "iuf" and frame.iloc[:, at].dtype.kind not in "iuf"
            is_ours = name in chosen or name not in sent or (unparsed and name not in asked)
            if is_ours and len(frame) == len(ours):
                frame.isetitem(at, cells.array)
            elif name in categories:
                frame.isetitem(at, frame.iloc[:, at].astype("category").array)
        return frame, labels

    def _differences(
        self, frame: pd.DataFrame, labels: Mapping[str, Hashable], columns: Sequence[str]
    ) -> dict[str, str]:
        found = {}
        for name in filter(labels.__contains__, columns):
            if str(labels[name]) != name:
                found[name] = f"it calls {name} {labels[name]!r}"
            elif cells := _difference(self._file.frame[self._labels[name]], frame[labels[name]]):
                found[name] = f"in {name} it gives {cells[1]} where we send {cells[0]}"
        return found

    def _sentence(self, differences: Mapping[str, str]) -> str:
        shown = "; ".join(list(differences.values())[:_DIFFERENCES_SHOWN])
        return (
            f"pandas.{self._file.pandas_name} reads {listing(list(differences))} differently: "
            f"{shown}."
        )


def _bare(label: Hashable) -> str:
    return str(label).strip().strip('\ufeff\u200b"').strip()


def _is_text(cells: "pd.Series[Any]") -> bool:
    is_category = isinstance(cells.dtype, pd.CategoricalDtype)
    return not is_category and cells.count() > 0 and pd.api.types.infer_dtype(cells) == "string"


def _difference(ours: "pd.Series[Any]", theirs: "pd.Series[Any]") -> tuple[str, str] | None:
    """The first cell that a box would see differently, in each reading."""
    if len(ours) == len(theirs) and ours.dtype == theirs.dtype:
        if ours.dtype == float:  # pandas may round the last bit of a long number differently.
            a, b = ours.to_numpy(), theirs.to_numpy()
            if np.allclose(a, b, rtol=1e-12, atol=0, equal_nan=True):
                return None
        elif ours.dtype != object and ours.array.equals(theirs.array):
            return None
    for a, b in zip(ours.tolist(), theirs.tolist(), strict=False):
        if not (is_missing(a) and is_missing(b)) and repr(encode(a)) != repr(encode(b)):
            shown = shorten(show(a), 40), shorten(show(b), 40)
            return shown if shown[0] != shown[1] else (type(a).__name__, type(b).__name__)
    kinds = {Column(None, cells.dtype).kind for cells in (ours, theirs)}
    if str(ours.dtype) == str(theirs.dtype) or "text" in kinds:
        return None
    return f"the type {ours.dtype}", f"the type {theirs.dtype}"
