"""What every protocol offers, and those that need few words."""

import csv
import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from yarl import URL

from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch
from asyncjunta.outputs.selection import Selection, unwrapped
from asyncjunta_adapters.http.credentials import Secrets
from asyncjunta_adapters.http.messages import JSON, Place, Reply, Request

_NUMBERS = ("float", "nullable integer")


@dataclass(frozen=True)
class Rows(Batch):
    """A batch whose JSON has `missing`, which is None or NaN, for each missing number."""

    missing: float | None = None

    def json(self) -> list[Any]:
        return self._filled(super().json())

    def json_rows(self) -> list[list[Any]]:
        return self._filled(super().json_rows())

    def _filled(self, inputs: list[Any]) -> list[Any]:
        if self.missing is None:
            return inputs
        if self.space.tensor:
            return [self._in_every_gap(each) for each in inputs]
        numbers = [at for at, kind in enumerate(self.space.row_types() or ()) if kind in _NUMBERS]
        names = [self.space.labels[at] for at in numbers] if self.space.labels else []
        for row in inputs:
            for key in names if isinstance(row, dict) else numbers:
                if key in row if isinstance(row, dict) else isinstance(row, list):
                    row[key] = self._in_every_gap(row[key])
        return inputs

    def _in_every_gap(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._in_every_gap(item) for item in value]
        return self.missing if value is None else value


class Unexpected(Exception):
    """The reply is not what the protocol promises. The message continues "The reply ..."."""


class Protocol(ABC):
    layouts: tuple[str, ...] = ()
    """The values of `layout` that it takes."""
    batched: bool = True
    """Whether a request can hold more than one input."""
    takes_text: bool = True
    """Whether a reply may be plain text or CSV."""
    option = "protocol"
    """The option with which the user chose it."""

    def __init__(self, layout: str | None) -> None:
        self.layout = layout
        self.signs: Signs = {}
        """What a report should say of how the inputs are sent."""
        self.constants: set[str] | None = None
        """The fields that are the same in every request. None stands for those of the query."""

    def open(self, secrets: Secrets) -> None:  # noqa: B027
        """Prepare for requests, and add any credentials in them to the secrets."""

    def fields(self, space: Space) -> Iterator[tuple[str, Place]]:
        """Each column that a request names, with its place in the "query" or the "body"."""
        return iter(())

    def next_look_up(self, url: URL, space: Space) -> URL | None:
        """Where the model at this URL says more of its inputs, if that is still needed."""
        return None

    def learn(self, found: Any) -> None:  # noqa: B027
        """Take in the JSON that was there."""

    def adapt(self, request: Request, complaint: str) -> bool:
        """Whether the request that the server did not take will now be written another way."""
        return False

    def accepts(self, space: Space) -> None:  # noqa: B027
        """Raise `UsageError` if inputs of this kind cannot be sent."""

    @abstractmethod
    def request(self, batch: Rows) -> Request: ...

    def outputs(self, reply: Reply, replies: list[Any], selection: Selection) -> list[Any]:
        """What the user's path selects from each of the `replies`."""
        return [
            None if each is None and self.batched else selection.select(each) for each in replies
        ]

    def replies(self, reply: Reply, rows: int) -> list[Any]:
        """All that a reply in JSON says of each row."""
        if not self.batched:
            return [reply.json]
        body = unwrapped(reply.json)
        predictions = unwrapped(body.get("predictions")) if isinstance(body, dict) else body
        if not isinstance(predictions, list):
            raise Unexpected('has no list of "predictions"')
        return predictions


def by_column(batch: Rows) -> dict[str, list[Any]]:
    columns = [list(column) for column in zip(*batch.json_rows(), strict=True)]
    return dict(zip(batch.space.labels or map(str, range(len(columns))), columns, strict=True))


def lone_value(batch: Rows) -> Any:
    """The first input if it is one value and no row, as a text or a nested request is. Otherwise
    None. Models want such inputs bare, and not each in a list of its own."""
    if batch.space.labels is not None or batch.space.tensor:
        return None
    first = Rows(batch.space, batch.codes[:1])
    return first.json()[0] if first.json_rows() == [first.json()] else None


def flat(values: list[Any]) -> list[Any]:
    """The values in nested lists, in order."""
    while any(isinstance(each, list) for each in values):
        values = [item for each in values for item in (each if isinstance(each, list) else [each])]
    return values


class Instances(Protocol):
    """TensorFlow Serving, Vertex AI and KServe V1, whose named columns need layout 'columns'."""

    layouts = ("objects", "lists", "columns")

    def fields(self, space: Space) -> Iterator[tuple[str, Place]]:
        for name in (space.labels or ()) if self.layout != "lists" else ():
            yield name, ("body", "instances", 0, name)

    def request(self, batch: Rows) -> Request:
        if self.layout == "columns":
            return Request.of_json({"instances": [by_column(batch)]})
        instances = batch.json_rows() if self.layout == "lists" else batch.json()
        return Request.of_json({"instances": instances})


class Mlflow(Protocol):
    """MLflow and Databricks: a DataFrame, or with layout 'lists' or no column names a tensor."""

    layouts = ("columns", "lists")

    def request(self, batch: Rows) -> Request:
        if self.layout != "lists" and lone_value(batch) is not None:
            return Request.of_json({"inputs": batch.json()})
        if self.layout == "lists" or batch.space.labels is None:
            return Request.of_json({"inputs": batch.json_rows()})
        frame = {"columns": batch.space.labels, "data": batch.json_rows()}
        return Request.of_json({"dataframe_split": frame})


def as_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """A missing value is an empty cell, and a list or an object is JSON."""
    text = io.StringIO()
    for row in rows:
        # The writer quotes only the characters of its own line ending, so it is given both.
        line = io.StringIO()
        cells = (json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in row)
        csv.writer(line, lineterminator="\r\n").writerow(cells)
        text.write(line.getvalue().removesuffix("\r\n") + "\n")
    return text.getvalue().encode(errors="surrogatepass")


class Csv(Protocol):
    """A line for each input, as SageMaker's own algorithms take it. Layout 'header' names them."""

    layouts = ("lists", "header")

    def accepts(self, space: Space) -> None:
        if self.layout == "header" and space.labels is None:
            raise UsageError(f"These inputs have no column names for the {OPTION.layout} header.")

    def request(self, batch: Rows) -> Request:
        if isinstance(lone_value(batch), dict):
            raise UsageError(f"Nested inputs do not fit the csv {OPTION.protocol}. Send JSON.")
        rows = batch.json_rows()
        if batch.space.tensor:
            rows = [flat(row) for row in rows]
        header = [batch.space.labels or []] if self.layout == "header" else []
        return Request(as_csv([*header, *rows]), "text/csv")


class Raw(Protocol):
    """One input as the whole body, as TorchServe and Hugging Face take a text or a picture."""

    batched = False

    def __init__(self, layout: str | None, media_type: str = "") -> None:
        super().__init__(layout)
        self._media_type = media_type

    def request(self, batch: Rows) -> Request:
        (value,) = batch.values()
        plain = "text/plain; charset=utf-8" if isinstance(value, str) else None
        structured = JSON if isinstance(value, dict) else None
        media_type = batch.space.media_type or plain or structured or "application/octet-stream"
        return Request(batch.space.as_file(value), self._media_type or media_type)
