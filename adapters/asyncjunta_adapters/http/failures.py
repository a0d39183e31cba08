"""What a reply other than a success means, in terms of our error tree."""

import datetime as dt
import json
import math
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

from asyncjunta.core.text import shorten
from asyncjunta.errors import (
    BatchTooLargeError,
    BoxError,
    RefusalError,
    ThrottledError,
    TimedOutError,
    UnavailableError,
)
from asyncjunta.gate.patience import CrashError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.selection import unwrapped
from asyncjunta_adapters.http.messages import NOT_JSON, Reply

_DURATION = re.compile(r"(\d+(?:\.\d+)?)(ms|s|m|h)")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_IN_THE_BODY = re.compile(rf'(?:try again in |"retryDelay": *")((?:{_DURATION.pattern})+)\b', re.I)
_LIMITS = ("requests", "tokens")


def pause(reply: Reply, *, throttled: bool) -> float | None:
    """The seconds that the reply asks for, if it does. Only throttling makes a limit's reset
    count, since servers report those in every reply."""
    headers = reply.headers
    readers: list[Callable[[], float]] = [
        lambda: float(headers.get("retry-after-ms", "")) / 1000,
        lambda: float(headers.get("retry-after", "")),
        lambda: _until(parsedate_to_datetime(headers.get("retry-after", ""))),
    ]
    if throttled:
        readers.append(lambda: _said_in(reply.text) or _reset(headers, reply.text))
    for read in readers:
        try:
            seconds = read()
        except (ValueError, OverflowError):
            continue
        if math.isfinite(seconds):
            return max(seconds, 0) or None
    return None


def _said_in(text: str) -> float:
    return _duration(found[1]) if (found := _IN_THE_BODY.search(text)) else 0


def _reset(headers: Mapping[str, str], text: str) -> float:
    """The time until the limit that was hit starts afresh. That is each one with nothing left, or
    else the one that the message names. A limit on tokens can be hit with some left."""
    resets = {each: _duration(headers.get(f"x-ratelimit-reset-{each}", "")) for each in _LIMITS}
    left = {each: headers.get(f"x-ratelimit-remaining-{each}") for each in _LIMITS}
    if used_up := [resets[each] for each in _LIMITS if left[each] == "0"]:
        return max(used_up)
    suspects = ["tokens"] if "tokens" in text.lower() or left["requests"] else _LIMITS
    return min(filter(None, (resets[each] for each in suspects)), default=0)


def _duration(text: str) -> float:
    """Only durations with a unit count: vendors disagree on what a bare number means."""
    return sum(float(number) * _SECONDS[unit] for number, unit in _DURATION.findall(text))


def _until(moment: dt.datetime) -> float:
    moment = moment.replace(tzinfo=moment.tzinfo or dt.UTC)
    return (moment - dt.datetime.now(dt.UTC)).total_seconds()


_MESSAGE_KEYS = ("OriginalMessage", "error", "message", "detail")
_SEARCHED = 10_000
"""How many characters of a body are searched for what went wrong."""


class UnparsedError(BoxError):
    """The server could not make a tensor of the request, so the model never saw it. That is no
    refusal: counting it as an output would prove a dependence that the model does not have."""

    turned_away = True


class MissingFieldsError(RefusalError):
    """The server lists the fields that it needs at the top of the body, as FastAPI does."""

    def __init__(self, message: str, fields: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.fields = fields


@dataclass(frozen=True)
class _Failure:
    said: str
    reply: Reply
    found: re.Match[str]
    of_curl: bool


def _too_large(failure: _Failure) -> BoxError:
    limit = next(filter(None, failure.found.groups()), None)
    return BatchTooLargeError(failure.said, limit=int(limit) if limit else None)


def _throttled(failure: _Failure) -> BoxError:
    return ThrottledError(failure.said, retry_after=pause(failure.reply, throttled=True))


def _not_ready(failure: _Failure) -> BoxError:
    wait = pause(failure.reply, throttled=False)
    return UnavailableError(failure.said, retry_after=wait, turned_away=True)


def _down(failure: _Failure) -> BoxError:
    return UnavailableError(failure.said, retry_after=pause(failure.reply, throttled=False))


def _timed_out(failure: _Failure) -> BoxError:
    return TimedOutError(failure.said, retry_after=pause(failure.reply, throttled=False))


def _unparsed(failure: _Failure) -> BoxError:
    return UnparsedError(
        f"{failure.said} A value does not fit the type of the model's input, as a missing text "
        f"or integer cannot. Fill it in, or leave those rows out."
    )


def _refused(failure: _Failure) -> BoxError:
    missing = [
        str(place[1])
        for place, what in _complaints(failure.reply.json)
        if len(place) == 2 and place[0] == "body" and what.lower() == "field required"
    ]
    return MissingFieldsError(failure.said, missing) if missing else RefusalError(failure.said)


def _perhaps_refused(failure: _Failure) -> BoxError:
    return RefusalError(failure.said, certain=False)


def _used_up(failure: _Failure) -> BoxError:
    return BoxError(
        f"{failure.said} The quota or the balance is used up, so waiting will not help."
    )


def _over_the_allowance(failure: _Failure) -> BoxError:
    return BatchTooLargeError(f"{failure.said} No wait lets in a request of this size.")


def queued(said: str) -> BoxError:
    return BoxError(
        f"{said} The work was only queued, so this is not the model's answer. Write the box as an "
        "async function that submits an input and polls for its result, as in "
        "docs/reference/servers.md."
    )


def is_ticket(body: Any) -> bool:
    """Whether a reply names a job that is not done yet. "Pending" could be a decision."""
    if not (isinstance(body, dict) and any(key.lower().endswith("id") for key in body)):
        return False
    waits = re.fullmatch("(in_)?queued?|starting|not_?started", str(body.get("status")), re.I)
    return bool(waits) or body.keys() in ({"event_id"}, {"job_id"}, {"task_id"})


def grpc(said: str) -> BoxError:
    return BoxError(
        f"{said} It speaks only HTTP/2, as a gRPC port does. Use the server's REST port, or write "
        "the box as an async function that calls its gRPC client, as in docs/reference/servers.md.",
        sent=False,
    )


def _unsupported(failure: _Failure) -> BoxError:
    return BoxError(
        f"{failure.said} Check the {OPTION.protocol}, or give the request with {OPTION.curl} or "
        f"as a {OPTION.template}, such as '{{\"inputs\": {{{{row}}}}}}'."
    )


def _final(failure: _Failure) -> BoxError:
    return BoxError(failure.said)


def _check(what: str, option: str) -> Callable[[_Failure], BoxError]:
    def error(failure: _Failure) -> BoxError:
        where = "curl command" if failure.of_curl else OPTION[option]
        return BoxError(f"{failure.said} Check {what} the {where}.")

    return error


_ANY = range(1000)
_PASSING = {0, 408, 409, 425, 429, *range(502, 600)} - {505}
_BATCH_LIMIT = (
    r"batch-size must be <= (\d{1,9})"  # Triton
    r"|maximum (?:input|allowed) batch size (\d{1,9})"  # TensorFlow Serving and TEI
    r"|(?:payload|request)(?: JSON)? size .{0,40}exceeds"  # Vertex AI and Triton
)
_NOTHING_LEFT = (
    "insufficient_quota|billing_hard_limit_reached"  # OpenAI
    "|Your credit balance is too low|reached your specified API usage limits"  # Anthropic
    r'|"quotaId": *"[^"]*(PerDay|Daily)'  # Gemini
    "|exceeded (the|your) (daily|monthly) |(daily|monthly) (quota|limit) (exceeded|reached)"
)
_NO_TENSOR = (
    "Unable to parse 'data'|attempt to access JSON non-|FP16 data via JSON"  # Triton
    "|is not of expected type: "  # TensorFlow Serving
)
# The first row whose statuses and pattern both fit decides. A pattern is searched for in the
# headers, written one a line, and in the body. The empty pattern always fits.
_MEANINGS: list[tuple[Container[int], str, Callable[[_Failure], BoxError]]] = [
    ({400, 413, 422, 500}, _BATCH_LIMIT, _too_large),
    ({413}, "", _too_large),
    ({202}, "", lambda failure: queued(failure.said)),
    (_ANY, "^content-type: application/grpc", lambda failure: grpc(failure.said)),
    ({400, 403, 429}, _NOTHING_LEFT, _used_up),
    ({402}, "", _used_up),
    ({429}, r"\bRequest too large\b", _over_the_allowance),  # OpenAI and Groq
    ({400, 500}, _NO_TENSOR, _unparsed),
    (_PASSING, "^x-should-retry: false", _final),
    ({429}, "", _throttled),
    ({400, 503}, r'(^x-amzn-errortype: |"__type": *"[\w.#]*)Throttl', _throttled),  # SageMaker
    ({503}, r"\bPrediction failed\b", _perhaps_refused),  # TorchServe
    ({0, 408, 504, 524}, "", _timed_out),  # SageMaker reports a model's timeout as status 0.
    ({503, 529}, "", _not_ready),
    # Triton and MLServer, while a model loads
    ({400}, r"has no available versions|is not at ready state|is not ready yet", _not_ready),
    (_ANY, "^x-should-retry: true", _down),
    ({500}, "^retry-after: ", _down),
    ({400, 422}, "", _refused),
    ({424, 500}, "", _perhaps_refused),
    ({502}, "^retry-after: ", _down),
    ({502}, "", lambda failure: CrashError(failure.said)),  # Azure ML's word for an exception
    (_PASSING, "", _down),
    ({401, 403}, "", _check("the credentials in", "headers")),
    ({404, 405}, "", _check("the path of", "url")),
    ({407}, "", _check("the credentials of", "proxy")),
    ({415}, "", _unsupported),
]
# The status that an error inside a 200 stands for, if it gives none itself.
_STATUS_BY_WORDS = {
    429: "rate.?limit|too many requests|throttl|resource.exhausted|" + _NOTHING_LEFT,
    503: "overloaded|unavailable|currently loading|try again|server_error",
    504: "timed out|timeout",
}


def failure(reply: Reply, hide: Callable[[str], str], *, of_curl: bool = False) -> BoxError:
    """The error that a reply stands for. `hide` takes credentials out of the server's words."""
    body = reply.text if reply.json is NOT_JSON else unwrapped(reply.json)
    message = re.sub(rf"^\s*{reply.status}:? +(?=\S)", "", _message(body))
    said = f"The server answered {reply.status}: {excerpt(message, hide)}"
    headers = "".join(f"{name}: {value}\n" for name, value in reply.headers.items())
    status, evidence = _real_status(reply, body), headers + reply.text[:_SEARCHED]
    for statuses, pattern, meaning in _MEANINGS:
        if status in statuses and (found := re.search(pattern, evidence, re.I | re.M)):
            return meaning(_Failure(said, reply, found, of_curl))
    return BoxError(said)


def error_inside(body: Any) -> Any:
    """What a successful reply's JSON reports as an error, if anything."""
    if not isinstance(body, dict):
        return None
    if isinstance(error := body.get("error"), str | dict) and error:
        return error
    choices = body.get("choices")
    return error_inside(choices[0]) if isinstance(choices, list) and choices else None


def excerpt(text: str, hide: Callable[[str], str]) -> str:
    """The server's words as one short sentence. Hiding comes first: a cut secret would show."""
    return shorten(" ".join(hide(text).split()), 400).rstrip(". ") + "." if text else "(nothing)."


def _real_status(reply: Reply, body: Any) -> int:
    """SageMaker and Azure ML wrap the model's own status in a 424, and chat gateways in a 200."""
    if reply.status == 424:
        wrapped = body.get("OriginalStatusCode") if isinstance(body, dict) else None
        inner = str(reply.headers.get("ms-azureml-model-error-statuscode", wrapped))
        return int(inner) if re.fullmatch("0|[45][0-9][0-9]", inner) else 424
    if reply.status >= 300 or reply.status == 202:
        return reply.status
    error = error_inside(body)
    for part in error, body:
        for key in ("code", "status", "status_code") if isinstance(part, dict) else ():
            if re.fullmatch("[45][0-9][0-9]", str(part.get(key))):
                return int(part[key])
    words = _STATUS_BY_WORDS.items()
    return next((status for status, each in words if re.search(each, str(error), re.I)), 500)


def _complaints(body: Any) -> list[tuple[list[Any], str]]:
    """Where and why pydantic turned a request down. It also repeats the request for each."""
    detail = body.get("detail") if isinstance(body, dict) else None
    return [
        (each["loc"], str(each.get("msg")))
        for each in (detail if isinstance(detail, list) else ())
        if isinstance(each, dict) and isinstance(each.get("loc"), list)
    ]


def _message(body: Any) -> str:
    if isinstance(body, dict):
        if isinstance(trace := body.get("stack_trace"), str) and trace.strip():
            return trace.strip().splitlines()[-1]  # MLflow's own message is generic.
        if complaints := _complaints(body):
            return "; ".join(f"{'.'.join(map(str, place))}: {what}" for place, what in complaints)
        if said := [_message(body[key]) for key in _MESSAGE_KEYS if body.get(key)]:
            return " ".join(said)
    if not isinstance(body, str):
        return json.dumps(body, ensure_ascii=False)
    # A traceback starts with its frames, and would be cut off before its cause.
    _, traceback, frames = body.rpartition("Traceback (most recent call last):")
    cause = re.search(r"^[\w.]+(Error|Exception)\b.*", frames, re.M)
    return cause[0] if traceback and cause else body
