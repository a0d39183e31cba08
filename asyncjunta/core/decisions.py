"""Turning scores into decisions."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeGuard

from asyncjunta.core.calling import name_of
from asyncjunta.core.settings import Decisions
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import shorten
from asyncjunta.core.values import NoAnswer, plain, show
from asyncjunta.errors import UsageError

_PROBABILITY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Rule:
    """At most one way to decide. With none, the output is the decision."""

    threshold: float | None = None
    argmax: bool = False
    decimals: int | None = None
    decide: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, options: Decisions) -> Self:
        return cls(options.threshold, options.argmax, options.decimals, options.decide)

    def __post_init__(self) -> None:
        if len(self.describe()) > 1:
            raise UsageError(
                f"Choose only one of {OPTION.threshold}, {OPTION.argmax}, {OPTION.decimals} and "
                f"{OPTION.decide}."
            )

    def describe(self) -> dict[str, Any]:
        parts = {
            "threshold": self.threshold,
            "argmax": self.argmax or None,
            "decimals": self.decimals,
            "decide": name_of(self.decide) if self.decide else None,
        }
        return {key: part for key, part in parts.items() if part is not None}

    def __call__(self, output: Any) -> Any:
        if isinstance(output, NoAnswer):
            return output
        if self.decide:
            try:
                return plain(self.decide(output))
            except Exception as error:
                raise UsageError(
                    f"{OPTION.decide} failed on the output {shorten(show(output))} with "
                    f"{type(error).__name__}: {error}"
                ) from error
        if output is None:
            return None
        if self.threshold is not None:
            return _threshold(_parsed(output), self.threshold)
        if self.argmax:
            return _argmax(_parsed(output))
        if self.decimals is not None:
            return _rounded(_parsed(output), self.decimals)
        return output


def looks_like_score(output: Any) -> bool:
    """Whether the output holds a number with a fraction."""
    output = _parsed(output)
    if isinstance(output, list | dict):
        return any(map(looks_like_score, output.values() if isinstance(output, dict) else output))
    return isinstance(output, float) and not output.is_integer()


def _parsed(output: Any) -> Any:
    """Programs and chat models print their scores, and tensors wrap them in a list of one."""
    if isinstance(output, str):
        try:
            output = plain(json.loads(output))
        except (ValueError, RecursionError):
            return output
    while isinstance(output, list) and len(output) == 1:
        output = output[0]
    return output


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float)


def _threshold(score: Any, threshold: float) -> int | None:
    pair = isinstance(score, list) and len(score) == 2 and all(map(_is_number, score))
    if pair and abs(sum(score) - 1) < _PROBABILITY_TOLERANCE:
        score = score[1]
    if score is None:
        return None
    if not _is_number(score):
        raise _unfit("threshold", "a number, or two probabilities that add up to 1", score)
    return int(score >= threshold)


def _argmax(scores: Any) -> Any:
    by_class = dict(enumerate(scores)) if isinstance(scores, list) else scores
    if isinstance(by_class, dict) and None in by_class.values():
        return None
    if not (isinstance(by_class, dict) and by_class and all(map(_is_number, by_class.values()))):
        raise _unfit("argmax", "a score for each class, as a list or by name", scores)
    # Sorted, so that a tie does not depend on the order of a JSON object's keys.
    return max(sorted(by_class), key=by_class.__getitem__)


def _rounded(output: Any, decimals: int) -> Any:
    output = _parsed(output)
    if isinstance(output, list):
        return [_rounded(item, decimals) for item in output]
    if isinstance(output, dict):
        return {key: _rounded(item, decimals) for key, item in output.items()}
    return round(output, decimals) if _is_number(output) else output


def _unfit(option: str, needs: str, output: Any) -> UsageError:
    return UsageError(
        f"{OPTION[option]} needs {needs}, but the box gave {shorten(show(output))}. Select the "
        f"score with {OPTION.output}, or use {OPTION.decide}."
    )
