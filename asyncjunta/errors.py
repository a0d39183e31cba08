"""The one error tree.

A message names the cause and the fix. It names an option through `core.spelling.OPTION`, so that
the command line shows a flag where Python shows a keyword.
"""


class JuntaError(Exception):
    """Base of every error that asyncjunta raises on purpose."""


class UsageError(JuntaError, ValueError):
    """An argument or an input file cannot be used."""


class JournalError(JuntaError):
    """The journal cannot be read or written, or belongs to another run."""


class BoxError(JuntaError):
    """The box failed. Unless a subclass says otherwise, asking again will not help.

    `sent` is false when the inputs certainly never left this process, so they cost nothing.
    """

    turned_away: bool = False
    """Whether the box declined the request without working on it, so that it costs no queries."""

    def __init__(self, message: str, *, sent: bool = True) -> None:
        super().__init__(message)
        self.sent = sent


class TransientError(BoxError):
    """Asking again may work. `retry_after` is the pause, in seconds, that the box asked for."""

    def __init__(
        self,
        message: str,
        *,
        retry_after: float | None = None,
        sent: bool = True,
        turned_away: bool = False,
    ) -> None:
        super().__init__(message, sent=sent)
        self.retry_after = retry_after
        self.turned_away = turned_away


class UnavailableError(TransientError):
    """The box is down, starting or overloaded. The run waits for it as long as its patience."""


class ThrottledError(UnavailableError):
    """Requests are coming too fast. This one was turned away, and the run slows down."""

    def __init__(self, message: str, *, retry_after: float | None = None) -> None:
        super().__init__(message, retry_after=retry_after, turned_away=True)


class TimedOutError(UnavailableError):
    """No answer came in time. If that happens twice to a batch, the batch is split."""


class ResendError(TransientError):
    """The adapter has put right what was wrong, as by refreshing a token. The request goes again
    at once and uses up no retry, so the adapter must not raise this for ever."""


class RefusalError(BoxError):
    """The box may be refusing one input of the batch; the gate narrows the batch to find it.

    `certain` is false when the same failure could be a passing fault, as an HTTP 500 can.
    """

    def __init__(self, message: str, *, certain: bool = True, sent: bool = True) -> None:
        super().__init__(message, sent=sent)
        self.certain = certain


class BatchTooLargeError(BoxError):
    """The batch must be split. `limit` is how many inputs would fit, where that is known."""

    def __init__(self, message: str, *, limit: int | None = None, sent: bool = True) -> None:
        super().__init__(message, sent=sent)
        self.limit = limit
