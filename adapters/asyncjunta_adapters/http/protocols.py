"""What every protocol offers, and those that need few words."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from yarl import URL

from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http import delimited
from asyncjunta_adapters.http.messages import Reply, Request
from asyncjunta_adapters.http.missing import Rows
from asyncjunta_adapters.http.selection import unwrapped


class Unexpected(Exception):
    """The reply is not what the protocol promises. The message continues "The reply ..."."""


class Protocol(ABC):
    layouts: tuple[str, ...] = ()
    """The values of `layout` that it takes."""
    batched: bool = True
    """Whether a request can hold more than one input."""
    takes_text: bool = True
    """Whether a reply may be plain text or CSV."""
    body: Any = None
    """The user's own template of a request, if there is one."""

    def __init__(self, layout: str | None) -> None:
        self.layout = layout

    def open(self, expand: Callable[[str], str]) -> None:  # noqa: B027
        """Prepare for requests. `expand` replaces each ${NAME} in a text, and keeps it secret."""

    def next_look_up(self, url: URL, space: Space) -> URL | None:
        """Where the model at this URL says more of its inputs, if that is still needed."""
        return None

    def learn(self, found: Any) -> None:  # noqa: B027
        """Take in the JSON that was there."""

    def adapt(self, request: Request, complaint: str) -> bool:
        """Whether the request that the server could not parse will now be written another way."""
        return False

    def accepts(self, space: Space) -> None:  # noqa: B027
        """Raise `UsageError` if inputs of this kind cannot be sent."""

    @abstractmethod
    def request(self, batch: Rows) -> Request: ...

    def outputs(self, reply: Reply, rows: int, select: Callable[[Any], Any]) -> list[Any]:
        """One output for each row, from a reply in JSON. `select` applies the user's JMESPath."""
        if not self.batched:
            return [select(reply.json)]
        return [None if each is None else select(each) for each in self.predictions(reply, rows)]

    def predictions(self, reply: Reply, rows: int) -> list[Any]:
        """All that the reply says of each row."""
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
        return Request(delimited.written([*header, *rows]), "text/csv")


class Raw(Protocol):
    """One input as the whole body, as TorchServe and Hugging Face take a text or a picture."""

    batched = False

    def request(self, batch: Rows) -> Request:
        (value,) = batch.values()
        plain = "text/plain; charset=utf-8" if isinstance(value, str) else None
        structured = "application/json" if isinstance(value, dict) else None
        media_type = batch.space.media_type or plain or structured or "application/octet-stream"
        return Request(batch.space.as_file(value), media_type)
