"""From options to pictures and arrays."""

from typing import Any

import asyncjunta
from asyncjunta.cli.alternatives import Alternative
from asyncjunta.inputs.arrays.options import ArrayOptions


def _images(path: str, **values: Any) -> "asyncjunta.Images":
    return asyncjunta.Images.read(path, **values)


def _arrays(path: str, **values: Any) -> "asyncjunta.Arrays":
    return asyncjunta.Arrays.read(path, **values)


KINDS = [
    Alternative(ArrayOptions.images, [ArrayOptions.patch, ArrayOptions.fill], _images),
    Alternative(ArrayOptions.arrays, [ArrayOptions.patch, ArrayOptions.fill], _arrays),
]
