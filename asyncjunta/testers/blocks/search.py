"""BlockBinarySearch: from a pair that differs on several blocks to one that differs on one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features
from asyncjunta.errors import UsageError
from asyncjunta.testers.blocks.pairs import flipped
from asyncjunta.testers.context import Ask, Pair

MOST_PIECES = 8
"""Cutting finer than this costs many queries to save a fraction of a call."""


async def narrow(ask: Ask, pair: Pair, labels: NDArray[Any], width: int) -> Pair:
    """A pair on those features of `pair` that share one label. `labels` has one for each.

    Walks from `a` to `b`, flipping one piece at a time. The ends differ, so some step does.
    """
    _, rank = np.unique(labels, return_inverse=True)
    while (count := int(rank.max()) + 1) > 1:
        pieces = min(count, width + 1, MOST_PIECES)
        piece = rank * pieces // count
        walk = [pair.a]
        for i in range(pieces):
            walk.append(flipped(walk[-1], pair.features[piece == i]))
        answers = [pair.answer_a, *await ask(np.stack(walk[1:-1])), pair.answer_b]
        i = next(i for i in range(pieces) if answers[i] != answers[i + 1])
        pair = Pair(pair.features[piece == i], walk[i], walk[i + 1], answers[i], answers[i + 1])
        rank = rank[piece == i]
        rank -= rank.min()
    return pair


async def block_binary_search(
    ask: Ask, pair: Pair, blocks: Sequence[Features], *, width: int = 1
) -> Pair:
    """A distinguishing pair inside one of `blocks`, which between them cover `pair.features`.

    It cannot fail. At width 1 it takes at most ⌈log2 len(blocks)⌉ queries.
    """
    owner = np.full(len(pair.a), -1)
    for number, block in enumerate(blocks):
        owner[block] = number
    labels = owner[pair.features]
    if labels.min() < 0:
        raise UsageError("The blocks must cover every bit on which the pair differs.")
    with charged_to("BlockBinarySearch"):
        return await narrow(ask, pair, labels, width)
