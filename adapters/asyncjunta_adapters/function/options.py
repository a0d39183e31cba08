"""The options of `FunctionOracle`, and of a model file."""

from asyncjunta.options.checks import FilePath, Number, OneOf, Switch, Text
from asyncjunta.options.declarations import Option, Options

SCORES = "scores"
"""The `output_name` that stands for whatever scores a model has."""
CLASS_SCORES = "class scores"
"""Likewise, where there must be a score for each class."""


class FunctionOptions(Options):
    batched = Option(Switch(), None, "It takes a batch of inputs, and not one.", default=True)
    frame = Option(
        OneOf(("pandas", "polars")), "pandas|polars", "The frames it takes.", default="pandas"
    )
    output = Option(Text(), "COLUMN", "Selects from each output, by name or by a JMESPath.")
    timeout = Option(Number(), "SECONDS", "For one call. Default: none.")
    name = Option(Text(), "NAME", "What reports call the box, and how a journal knows it.")


class ModelOptions(Options):
    model = Option(
        FilePath(),
        "FILE",
        "A saved model: joblib, pickle, ONNX or a booster's own. Loading a pickle runs its code.",
        common=True,
    )
    output_name = Option(Text(), "NAME", "The model's method, or ONNX output, to ask.")
