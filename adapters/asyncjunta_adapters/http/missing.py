"""How a missing float is written. Triton and TensorFlow Serving take only NaN, while MLServer and
KServe V1 take only null, and nothing but their errors tells them apart."""

import math
from collections import Counter
from collections.abc import Awaitable, Callable

from asyncjunta.errors import RefusalError, ResendError
from asyncjunta.oracle import Batch
from asyncjunta_adapters.http.failures import UnparsedError
from asyncjunta_adapters.http.messages import Reply, Request
from asyncjunta_adapters.http.protocols import Rows


class MissingFloats:
    """Sends null, which is all that JSON allows, until the server shows that it wants NaN.

    It shows that with an error that we know, or by refusing one row with null and answering the
    same row with NaN. Once it has answered a null, no row is tried both ways.
    """

    def __init__(self) -> None:
        self._wants_nan = False
        self._takes_null = False
        self._refusals: Counter[int] = Counter()
        self._on_trial: dict[int, RefusalError] = {}
        """The rows to try with NaN next, by a hash of their request, with what null got."""

    async def send(
        self,
        batch: Batch,
        encode: Callable[[Rows], Awaitable[Request]],
        post: Callable[[Request], Awaitable[Reply]],
    ) -> Reply:
        """Make one request, with the spelling that is due."""

        async def with_nan() -> Request:
            return await encode(Rows(batch.space, batch.codes, math.nan, trace=batch.trace))

        if self._wants_nan:
            return await post(await with_nan())
        request = await encode(Rows(batch.space, batch.codes, trace=batch.trace))

        async def has_gaps() -> bool:
            return b"null" in request.body and await with_nan() != request

        if self._on_trial and (refusal := self._on_trial.pop(hash(request.body), None)):
            try:
                reply = await post(await with_nan())
            except (RefusalError, UnparsedError):
                raise refusal from None
            self._wants_nan = not self._takes_null
            return reply
        try:
            reply = await post(request)
        except UnparsedError as error:
            if not await has_gaps():
                raise
            self._wants_nan = True
            raise ResendError(str(error), turned_away=True) from None
        except RefusalError as error:
            if self._takes_null or len(batch) > 1 or not await has_gaps():
                raise
            key = hash(request.body)
            self._refusals[key] += 1
            if not error.certain and self._refusals[key] == 1:  # One 500 may be chance.
                raise
            self._on_trial[key] = error
            raise ResendError(str(error)) from None
        self._takes_null = self._takes_null or await has_gaps()
        return reply
