"""How long a server asks us to wait."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from email.utils import parsedate_to_datetime

from asyncjunta_adapters.http.messages import Reply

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
