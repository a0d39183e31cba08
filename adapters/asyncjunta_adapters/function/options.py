"""The options of `FunctionOracle`."""

from asyncjunta.core.checks import Number, Switch, Text
from asyncjunta.core.options import Option, Options


class FunctionOptions(Options):
    batched = Option(Switch(), None, "It takes a batch of inputs, and not one.", default=True)
    timeout = Option(Number(), "SECONDS", "For one call. Default: none.")
    name = Option(Text(), "NAME", "What reports call the box, and how a journal knows it.")
