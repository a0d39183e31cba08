"""The options of `Bits`."""

from typing import Any

from asyncjunta.core.checks import Check, Function, Whole
from asyncjunta.core.options import Option, Options
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError

MAX_BITS = 2**24


class _Chances(Check[Any]):
    """One probability, or in Python one for each bit."""

    typed_as = float

    def __call__(self, name: str, value: Any) -> Any:
        import numpy as np

        try:
            chances = np.asarray(value, np.float64)
        except (TypeError, ValueError):
            raise UsageError(f"{OPTION.bias} must be one number, or one for each bit.") from None
        if not ((chances >= 0) & (chances <= 1)).all():
            raise UsageError(f"{OPTION.bias} must be between 0 and 1.")
        return chances


class BitOptions(Options):
    bits = Option(Whole(1, MAX_BITS), "N", "Strings of N bits.")
    bias = Option(_Chances(), "P", "The chance that a bit is 1.", default=0.5)
    sampler = Option(
        Function(may_be_async=True), "MODULE:NAME", "Your function(count, rng) that draws the bits."
    )
