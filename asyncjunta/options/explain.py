"""The option of `explain`, and the shared ones that it does not take."""

from asyncjunta.options.checks import FilePath
from asyncjunta.options.declarations import Option, Options


class ExplainOptions(Options):
    against = Option(
        FilePath(),
        "PATH",
        "A second input of the same kind, with another output. The parts are then the differences.",
        common=True,
    )


ONLY_FOR_TRIALS = {"epsilon", "delta", "per_output", "per", "noisy"}
