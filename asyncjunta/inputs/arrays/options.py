"""The options of `Arrays` and `Images`."""

import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from asyncjunta.core.checks import Check, FilePath, Whole, unfit
from asyncjunta.core.options import Option, Options

PatchSize: TypeAlias = int | Literal["channel"] | tuple[int | None, ...]
"""One size for every axis but the channels, one patch for each channel, or a size for each axis,
where None is the whole axis."""
Fill: TypeAlias = str | float
FILLS = ("blur", "mean", "black", "grey", "white")


class _PatchSize(Check[PatchSize]):
    def __call__(self, name: str, value: Any) -> PatchSize:
        if isinstance(value, str):
            if value == "channel":
                return "channel"
            if re.fullmatch(r"([0-9]{1,9}|all)([x×]([0-9]{1,9}|all))*", value):
                sizes = [None if size == "all" else int(size) for size in re.split("[x×]", value)]
                return self(name, sizes[0] if value.isdecimal() else sizes)
        elif isinstance(value, numbers.Integral):
            return Whole(1)(name, value)
        elif isinstance(value, Sequence) and value and not isinstance(value, bytes):
            return tuple(None if size is None else Whole(1)(name, size) for size in value)
        raise unfit(name, "a whole number, sizes such as 8x16 or 10xall, or channel", value)


class _Fill(Check[Fill]):
    def __call__(self, name: str, value: Any) -> Fill:
        if isinstance(value, str):
            word = value.lower().replace("gray", "grey")
            if word in FILLS or re.fullmatch("#[0-9a-f]{6}", word):
                return word
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            try:
                if math.isfinite(number := float(value)):
                    return number
            except (ValueError, OverflowError):
                pass
        raise unfit(name, f"{', '.join(FILLS)}, a colour such as #ff8800, or a number", value)


class ArrayOptions(Options):
    images = Option(FilePath(), "PATH", "A folder of pictures, or one picture.", common=True)
    arrays = Option(FilePath(), "FILE.npy", "An array of any rank, with samples first.")
    patch = Option(
        _PatchSize(),
        "N",
        "The side of a feature; or 8x16, 10xall or channel. Default: at most 100 patches.",
    )
    fill = Option(
        _Fill(),
        "NAME",
        "What replaces patches of a single sample: blur, mean, black, grey, white, #RRGGBB or a "
        "number. Default: blur.",
    )
