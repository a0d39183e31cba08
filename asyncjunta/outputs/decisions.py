"""Turning scores into decisions."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, Self

from asyncjunta.core.calling import explain, name_of
from asyncjunta.core.text import shorten
from asyncjunta.core.values import NoAnswer, freeze, show
from asyncjunta.errors import UsageError
from asyncjunta.options.settings import Decisions
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import Record
from asyncjunta.outputs.failures import is_failure
from asyncjunta.outputs.normalising import ResultObject, are_floats, parsed, plain

_PROBABILITY_TOLERANCE = 1e-3
_NUMBER = int | float | Decimal
_DECIDED = "$asyncjunta.decided"
_SCORE_KEYS = ("score", "confidence", "probability")


class Pairs:
    """Whether a box's pairs of scores are the probabilities of two classes, or independent.

    Independent scores can add up to 1 by chance. If such a pair alone were decided by its second
    score, it would differ from its neighbours and make a false witness. So one reading holds for
    a whole run, and a run that finds it wrong begins again.
    """

    def __init__(self) -> None:
        self.independent: bool | None = None
        self.misread = False
        """Whether pairs were taken for two classes, and then one came that does not add up."""

    def are_classes(self, pair: list[Any]) -> bool:
        adds_up = _adds_up(pair)
        if self.independent is None:
            self.independent = not adds_up
        if not (self.independent or adds_up):
            self.misread = True
            raise UsageError(
                f"{OPTION.threshold} took the box's pairs of scores for the probabilities of two "
                f"classes, but {show(pair)} does not add up to 1."
            )
        return not self.independent


@dataclass(frozen=True)
class Rule:
    """At most one way to decide. With none, the output is the decision. It serves one run."""

    threshold: float | None = None
    argmax: bool = False
    decimals: int | None = None
    decide: Callable[[Any], Any] | None = None
    pairs: Pairs = field(default_factory=Pairs, init=False, repr=False, compare=False)
    signs: dict[str, dict[str, Any]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )
    """What the rule has noticed in the outputs: facts, by the code of their diagnosis."""
    _only_failures: dict[Hashable, bool] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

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

    def preview(self, outputs: Iterable[Any]) -> None:
        """Look through outputs before the first is decided, to tell what kind of pairs they are."""
        if self.threshold is not None and self.pairs.independent is None:
            pairs = filter(_is_pair, map(parsed, outputs))
            if not all(map(_adds_up, pairs)):
                self.pairs.independent = True

    def follow(self, decisions: Iterable[Any]) -> None:
        """Read pairs of scores as the run that made these decisions did."""
        if any(map(_is_pair, decisions)):
            self.pairs.independent = True

    def hides_failure(self, decision: Any) -> bool:
        """Whether the rule has made this decision of failures, and of nothing else."""
        return self._only_failures.get(freeze(decision), False)

    def __call__(self, output: Any) -> Any:
        """The decision. A failure that the rule cannot be applied to stays what it is."""
        if isinstance(output, NoAnswer):
            return output
        try:
            decision = self._applied(output)
        except UsageError:
            if is_failure(output):
                return output
            raise
        if self._decides and self._only_failures.get(key := freeze(decision), True):
            self._only_failures[key] = is_failure(output)
        return decision

    def scores(self, output: Any) -> dict[Any, float] | None:
        """The numbers behind an output's decision, by class.

        For `argmax` that is every class's score. For `threshold` it is the one score that is
        compared, under the class 1. It is None for any other rule, for a failure, where only the
        winner's score is given, and where a threshold decides several scores.
        """
        output, by_class = parsed(output), None
        if self.argmax:
            by_class = _by_class(output)
            if by_class is not None and len(by_class) < 2:
                return None
        elif self.threshold is not None:
            if _is_pair(output) and _adds_up(output) and not self.pairs.independent:
                output = output[1]
            by_class = {1: output}
        try:
            if by_class and all(map(math.isfinite, by_class.values())):
                return {name: float(score) for name, score in by_class.items()}
        except (TypeError, OverflowError):
            pass
        return None

    @cached_property
    def _decides(self) -> bool:
        return bool(self.describe())

    def _applied(self, output: Any) -> Any:
        if isinstance(output, dict) and _DECIDED in output:
            name, decision = output[_DECIDED]
            if name != self.describe().get("decide"):
                raise UsageError(
                    f"The journal holds only what {name} decided of the box's result objects. Give "
                    f"that function as {OPTION.decide} again, or begin another journal."
                )
            return decision
        if self.decide:
            return _decided(self.decide, output)
        if output is None:
            return None
        if self.threshold is not None:
            return self._thresholded(output, self.threshold)
        if self.argmax:
            return self._highest(parsed(output))
        if self.decimals is not None:
            decimals = self.decimals
            return _each(lambda score: _rounded(score, decimals), output)
        return output

    def _thresholded(self, output: Any, threshold: float) -> Any:
        scores = parsed(output)

        def decision(score: Any) -> int | None:
            if score is None:
                return None
            if not _is_number(score):
                raise _unfit("threshold", "a number, or several", scores)
            return int(_number(score) >= threshold)

        # A label of 0 or 1 is decided like the score beside it, as in the reports already stored.
        is_flag = isinstance(output, dict) and output.get("label") in (0, 1)
        if not is_flag and (by_label := _by_label(scores)):
            if None in by_label.values():
                return None
            return [label for label in _in_order(by_label) if decision(by_label[label])]
        if _is_pair(scores) and self.pairs.are_classes(scores):
            return decision(scores[1])
        if scores in ([], {}):
            raise _unfit("threshold", "a number, or several", scores)
        return _each(decision, scores)

    def _highest(self, scores: Any) -> Any:
        """The class with the highest score. A tie goes to the first in sorted order, as it does in
        most libraries, so that it does not depend on the order of a JSON object's keys."""
        if _is_number(scores):
            raise UsageError(
                f"{OPTION.argmax} needs a score for each class, but the box gave the one number "
                f"{shorten(show(scores))}. To decide by one score, use {OPTION.threshold}."
            )
        if (
            isinstance(scores, list)
            and are_floats(scores)
            and scores.count(best := max(scores)) == 1
        ):
            return scores.index(best)  # A short cut for a network with a thousand classes.
        by_class = _by_class(scores)
        if by_class and None in by_class.values():
            return None
        if not by_class or not all(map(_is_number, by_class.values())):
            raise _unfit("argmax", "a score for each class, as a list or by name", scores)
        highest = max(by_class.values())
        winners = [name for name in _in_order(by_class) if by_class[name] == highest]
        if len(winners) > 1:
            if "tied_scores" not in self.signs:
                self.signs["tied_scores"] = {"times": 0, "example": shorten(show(scores), 80)}
            self.signs["tied_scores"]["times"] += 1
        return plain(winners[0])


def looks_like_score(output: Any) -> bool:
    """Whether the output holds a number with a fraction."""
    output = parsed(output)
    if isinstance(output, list | dict):
        return any(map(looks_like_score, output.values() if isinstance(output, dict) else output))
    return isinstance(output, float | Decimal) and not float(output).is_integer()


def storable(output: Any, decide: Callable[[Any], Any] | None) -> Any:
    """The output as `plain` gives it. Result objects cannot be kept, so if it has any and there is
    a function to `decide`, that function's decision is kept in its place."""
    if decide is None:
        return plain(output)
    output = plain(output, objects="keep")
    if not _holds_objects(output):
        return output
    return {_DECIDED: [name_of(decide), _decided(decide, output)]}


def _holds_objects(output: Any) -> bool:
    if isinstance(output, ResultObject):
        return True
    if isinstance(output, dict):
        return any(map(_holds_objects, output.values()))
    return isinstance(output, list) and any(map(_holds_objects, output))


class _Fields(dict[Any, Any]):
    """A dataclass or a framework's result has become a dict, but `decide` may expect attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


def _argument(output: Any, mapping: type[dict[Any, Any]]) -> Any:
    """An output as `decide` gets it. It is a copy, since the function may change what a journal is
    about to replay."""
    if isinstance(output, ResultObject):
        return output.original
    if isinstance(output, dict):
        return mapping({key: _argument(item, mapping) for key, item in output.items()})
    if not isinstance(output, list):
        return output
    items = [_argument(item, mapping) for item in output]
    return (
        Record(items, _argument(output.by_name, mapping)) if isinstance(output, Record) else items
    )


def _decided(decide: Callable[[Any], Any], output: Any) -> Any:
    try:
        try:
            return plain(decide(_argument(output, dict)))
        except AttributeError:
            return plain(decide(_argument(output, _Fields)))
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"{OPTION.decide} failed on the output {shorten(show(output))} with {explain(error)}"
        ) from error


def _each(change: Callable[[Any], Any], output: Any) -> Any:
    """The output with every single value in it changed."""
    output = parsed(output)
    if isinstance(output, dict):
        return {key: _each(change, item) for key, item in output.items()}
    if not isinstance(output, list):
        return change(output)
    items = [_each(change, item) for item in output]
    return Record(items, _each(change, output.by_name)) if isinstance(output, Record) else items


def _is_number(value: Any) -> bool:
    return isinstance(value, _NUMBER)


def _number(score: Any) -> Any:
    """A Decimal becomes a float, since Decimal("0.1") is less than the float 0.1."""
    return float(score) if isinstance(score, Decimal) else score


def _is_pair(scores: Any) -> bool:
    return isinstance(scores, list) and len(scores) == 2 and all(map(_is_number, scores))


def _adds_up(pair: list[Any]) -> bool:
    try:
        return abs(float(pair[0]) + float(pair[1]) - 1) < _PROBABILITY_TOLERANCE
    except OverflowError:
        return False


def _by_class(scores: Any) -> dict[Any, Any] | None:
    """What may be a score for each class: by its label, its key or its position."""
    if by_label := _by_label(scores):
        return by_label
    if isinstance(scores, list):
        return dict(enumerate(scores))
    return scores if isinstance(scores, dict) else None


def _by_label(output: Any) -> dict[Any, Any] | None:
    """The scores of {"label": ..., "score": ...}, of a list of such objects, or of
    {"labels": [...], "scores": [...]}. These come best first, so a position says nothing. A label
    that comes twice has its higher score."""
    if isinstance(output, Record) and isinstance(output.by_name.get("label"), str):
        output = output.by_name
    objects = output if isinstance(output, list) else [output]
    if isinstance(output, dict):
        labels, scores = output.get("labels"), output.get("scores")
        if isinstance(labels, list) and isinstance(scores, list) and len(labels) == len(scores):
            objects = [{"label": a, "score": b} for a, b in zip(labels, scores, strict=True)]
    by_label: dict[Any, Any] = {}
    for each in objects:
        if not (isinstance(each, dict) and isinstance(label := each.get("label"), str | int)):
            return None
        score = next((each[key] for key in _SCORE_KEYS if key in each), "no score")
        if not (score is None or _is_number(score)):
            return None
        earlier = by_label.get(label, score)
        by_label[label] = None if None in (score, earlier) else max(score, earlier)
    return by_label


def _in_order(classes: Iterable[Any]) -> list[Any]:
    try:
        return sorted(classes)
    except TypeError:
        return sorted(classes, key=repr)


def _rounded(score: Any, decimals: int) -> Any:
    return round(_number(score), decimals) if _is_number(score) else score


def _unfit(option: str, needs: str, output: Any) -> UsageError:
    return UsageError(
        f"{OPTION[option]} needs {needs}, but the box gave {shorten(show(output))}. Select the "
        f"score with {OPTION.output}, or use {OPTION.decide}."
    )
