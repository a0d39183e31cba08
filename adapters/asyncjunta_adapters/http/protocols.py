"""The bodies of the `instances` and `mlflow` protocols, and what every protocol offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from yarl import URL

from asyncjunta.inputs.space import Space
from asyncjunta.oracle import Batch


class Unexpected(Exception):
    """The reply is JSON, but not what the protocol promises. The message says what it lacks."""


class Protocol(ABC):
    layouts: tuple[str, ...] = ()
    """The values of `layout` that it takes."""
    batched: bool = True
    """Whether a request can hold more than one input."""
    body: Any = None
    """The user's own template of a request, if there is one."""

    def __init__(self, layout: str | None) -> None:
        self.layout = layout

    def open(self, expand: Callable[[str], str]) -> None:  # noqa: B027
        """Prepare for requests. `expand` replaces each ${NAME} in a text, and keeps it secret."""

    def metadata_url(self, url: URL) -> URL | None:
        """Where the model at this URL describes its inputs, if it does."""
        return None

    def learn(self, metadata: Any) -> None:  # noqa: B027
        """Take in the JSON that was found there."""

    def accepts(self, space: Space) -> None:  # noqa: B027
        """Raise `UsageError` if inputs of this kind cannot be sent."""

    @abstractmethod
    def request(self, batch: Batch) -> Any:
        """The body, as JSON values."""

    def outputs(self, reply: Any, rows: int, select: Callable[[Any], Any]) -> list[Any]:
        """One output for each row. `select` applies the user's JMESPath."""
        return [None if each is None else select(each) for each in self.predictions(reply, rows)]

    def predictions(self, reply: Any, rows: int) -> list[Any]:
        """All that the reply says of each row."""
        predictions = reply.get("predictions") if isinstance(reply, dict) else reply
        if not isinstance(predictions, list):
            raise Unexpected('has no list of "predictions"')
        return predictions


def by_column(batch: Batch) -> dict[str, list[Any]]:
    columns = [list(column) for column in zip(*batch.json_rows(), strict=True)]
    return dict(zip(batch.space.labels or map(str, range(len(columns))), columns, strict=True))


class Instances(Protocol):
    """TensorFlow Serving, Vertex AI and KServe V1, whose named columns need layout 'columns'."""

    layouts = ("objects", "lists", "columns")

    def request(self, batch: Batch) -> Any:
        if self.layout == "columns":
            return {"instances": [by_column(batch)]}
        return {"instances": batch.json_rows() if self.layout == "lists" else batch.json()}


class Mlflow(Protocol):
    """MLflow and Databricks: a DataFrame, or with layout 'lists' or no column names a tensor."""

    layouts = ("columns", "lists")

    def request(self, batch: Batch) -> Any:
        if self.layout == "lists" or batch.space.labels is None:
            return {"inputs": batch.json_rows()}
        return {"dataframe_split": {"columns": batch.space.labels, "data": batch.json_rows()}}
