"""The parts of a box's replies: which are steady, which vary, and which could be the decision."""

import json
import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby, islice, pairwise
from typing import Any

from asyncjunta.core.values import freeze
from asyncjunta.errors import UsageError
from asyncjunta.outputs.containers import Record
from asyncjunta.outputs.decisions import Rule, looks_like_score
from asyncjunta.outputs.selection import unwrapped

WHOLE = "@"
"""The JMESPath of a whole reply."""
_MOST_PARTS = 300
_LONGEST_LIST = 20
"""A longer list, such as an embedding, is one part."""
_FEW_VALUES = 10

_LABEL = re.compile(
    r"(?i)(.*_)?(label|class|prediction|predicted|decision|verdict|category)(e?s)?(_.*)?"
    r"|answer|content|response|generated_text"
)
_SCORE = re.compile(r"(?i).*(score|prob|confidence|logit).*")
_BOOKKEEPING = re.compile(
    r"(?i)usage(_?metadata)?|timings|logprobs|context|.*(_tokens|(token|eval)_?count|_duration)"
    r"|(finish|done|stop)_reason|.*fingerprint|created(_at)?|service_tier|model_?version"
)
"""What servers add to a reply. It can be steady and vary with the input, but decides nothing."""
_WORKED = re.compile(r"(?i)ok|success|done|cached|is_generating")
"""Flags that are no rare decision if they never vary."""


@dataclass
class Part:
    """One place in the replies."""

    path: str
    """Its JMESPath."""
    keys: tuple[str, ...]
    """The names on the way to it."""
    values: dict[int, list[Any]] = field(default_factory=dict)
    """What stood there in each reply, by the number of the input."""
    runner_up: bool = True
    """Whether it always lay behind the first entry of a list that was sorted by score."""

    @property
    def firsts(self) -> list[Any]:
        return [values[0] for values in self.values.values()]

    @property
    def is_leaf(self) -> bool:
        """A list whose length varies, such as one of tags, is taken as a whole."""
        lengths = {len(value) for value in self.firsts if isinstance(value, list)}
        return len(lengths) > 1 or not any(_has_parts(value) for value in self.firsts)

    @property
    def steady(self) -> bool:
        """Whether no input got two values here."""
        return all(_distinct(values) == 1 for values in self.values.values())

    @property
    def varies(self) -> bool:
        """Whether two inputs got different values here."""
        return _distinct(self.firsts) > 1

    @property
    def is_score(self) -> bool:
        if any(map(looks_like_score, self.firsts)):
            return True
        return self.is_named(_SCORE) and all(type(value) in (int, float) for value in self.firsts)

    @property
    def is_label(self) -> bool:
        few = _distinct(self.firsts) <= max(_FEW_VALUES, len(self.values) // 3)
        return self.is_leaf and not self.is_score and (few or self.named_as_a_label)

    @property
    def named_as_a_label(self) -> bool:
        return self.is_named(_LABEL) and not self.is_score

    def is_named(self, names: re.Pattern[str]) -> bool:
        return bool(self.keys and names.fullmatch(self.keys[-1]))


class Replies:
    """The replies to some inputs, taken apart. Each input has one reply, or more if repeated.

    `inputs` has the first few of those inputs as JSON, by which echoes are told.
    """

    def __init__(self, by_input: Iterable[Sequence[Any]], inputs: Sequence[Any] = ()) -> None:
        self.by_input = list(by_input)
        self._inputs = inputs
        parts: dict[str, Part] = {}
        for number, replies in enumerate(self.by_input):
            for reply in replies:
                walk = _walk(unwrapped(reply), WHOLE, (), behind=False)
                for path, keys, value, behind in islice(walk, _MOST_PARTS):
                    part = parts.setdefault(path, Part(path, keys))
                    part.values.setdefault(number, []).append(value)
                    part.runner_up &= behind
        self.parts = list(parts.values())

    def unsteady(self) -> list[Part]:
        """The smallest parts that changed when an input was repeated."""
        return [part for part in self.parts if part.is_leaf and not part.steady]

    def two_that_differ(self) -> tuple[int, int] | None:
        """The numbers of two inputs whose replies differ because of the inputs, if there are any.
        An id or a latency differs whatever the input. A score counts even if it jitters."""
        for part in self.parts:
            if not part.is_leaf or _is_bookkeeping(part):
                continue
            (first, (value, *_)), *others = part.values.items()
            if part.varies and (part.steady or _is_jittering_score(part)):
                return first, next(n for n, (other, *_) in others if other != value)
            lacking = [n for n in range(len(self.by_input)) if n not in part.values]
            always = all(len(each) == len(self.by_input[n]) for n, each in part.values.items())
            if lacking and always:
                return first, lacking[0]
        return None

    def labels(self) -> list[Part]:
        """The parts that are steady, vary between inputs, and are no scores."""
        return _one_of_each([p for p in self._usable() if p.is_label and p.steady and p.varies])

    def candidates(self, rule: Rule, noisy: bool) -> list[Part]:
        """The parts that could be the decision, or for a rule its scores.

        A label outranks its own score, and no other. A label that never varied may just be rare,
        so it stays a candidate.
        """
        usable = self._usable()
        if rule.describe():
            return _outermost([part for part in usable if _decides(rule, part, noisy)])
        leaves = [p for p in usable if p.is_leaf and (p.steady or (noisy and p.is_label))]
        varying = [part for part in leaves if part.varies]
        constant = [part for part in leaves if not part.varies]
        named = [part for part in constant if part.named_as_a_label]
        flags = [p for p in constant if isinstance(p.firsts[0], bool) and not p.is_named(_WORKED)]
        labels = _one_of_each([part for part in varying if part.is_label])
        if any(part.named_as_a_label or _has_its_score(part, usable) for part in labels):
            return labels
        if labels:
            return labels + [part for part in varying if part.is_score] + (named or flags)
        if len(named) == 1:
            return named
        return varying + (named or flags) or constant

    def _usable(self) -> list[Part]:
        inside_a_leaf = tuple(
            "[" if part.path == WHOLE else f"{part.path}[" for part in self.parts if part.is_leaf
        )
        return [
            part
            for part in self.parts
            if 2 * len(part.values) > len(self.by_input)
            and not (part.runner_up or part.path.startswith(inside_a_leaf))
            and not (_is_bookkeeping(part) or _is_echo(part, self._inputs))
            and any(value is not None for value in part.firsts)
        ]


def _walk(
    value: Any, path: str, keys: tuple[str, ...], *, behind: bool, ranks: int = 0
) -> Iterator[tuple[str, tuple[str, ...], Any, bool]]:
    """Every part of a value. `ranks` is the length of a list of falling scores beside it."""
    yield path, keys, value, behind
    if not _has_parts(value):
        return
    start = "" if path == WHOLE else path
    if isinstance(value, Record):
        value = value.by_name
    if isinstance(value, dict):
        ranks = max((len(each) for each in value.values() if _falls(each)), default=0)
        for key, item in value.items():
            name = str(key)
            step = name if name.isascii() and name.isidentifier() else json.dumps(name)
            inner = f"{start}.{step}" if start else step
            yield from _walk(item, inner, (*keys, name), behind=behind, ranks=ranks)
        return
    ranked = len(value) == ranks or _is_sorted_by_score(value)
    for at, item in enumerate(value):
        yield from _walk(item, f"{start}[{at}]", keys, behind=behind or (ranked and at > 0))


def _has_parts(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and len(value) <= _LONGEST_LIST)


def _falls(scores: Any) -> bool:
    if not (isinstance(scores, list) and all(type(each) in (int, float) for each in scores)):
        return False
    return all(first >= second for first, second in pairwise(scores))


def _is_sorted_by_score(items: list[Any]) -> bool:
    if not (items and all(isinstance(item, dict) for item in items)):
        return False
    scores = [key for key in items[0] if _SCORE.fullmatch(str(key))]
    return any(_falls([item.get(key) for item in items]) for key in scores)


def _distinct(values: Iterable[Any]) -> int:
    return len(set(map(freeze, values)))


def _is_bookkeeping(part: Part) -> bool:
    return any(map(_BOOKKEEPING.fullmatch, part.keys))


def _is_echo(part: Part, inputs: Sequence[Any]) -> bool:
    """Whether it always repeats the input, or the input's field of the same name."""

    def repeats(value: Any, given: Any) -> bool:
        if value == given or (isinstance(given, list) and value in given and part.is_score):
            return True
        if not (part.keys and isinstance(given, dict)):
            return False
        name = part.keys[-1]
        return name in given and given[name] == value

    compared = [number for number in part.values if number < len(inputs)]
    return bool(compared) and all(
        repeats(part.values[number][0], inputs[number]) for number in compared
    )


def _decides(rule: Rule, part: Part, noisy: bool) -> bool:
    """Whether the part holds scores, from which the rule makes one steady decision."""
    if not (part.is_score and part.varies):
        return False
    fresh = replace(rule)
    try:
        fresh.preview(part.firsts)
        decided = [[fresh(value) for value in values] for values in part.values.values()]
    except UsageError:
        return False
    if any(isinstance(decisions[0], list | dict) for decisions in decided):
        return False
    if rule.threshold is not None and part.is_leaf and not (part.steady or noisy):
        # A latency passes any threshold steadily, but jitters far more than a score does.
        return all(_close(values) for values in part.values.values())
    return noisy or all(_distinct(decisions) == 1 for decisions in decided)


def _is_jittering_score(part: Part) -> bool:
    if not part.is_score:
        return False
    return not part.keys or part.is_named(_SCORE) or all(map(_close, part.values.values()))


def _has_its_score(label: Part, parts: Sequence[Part]) -> bool:
    """Whether some score goes with the label: by thresholds, as the highest of several, or as the
    confidence of a winner, which is never below an even chance."""
    labels = [*map(freeze, label.firsts)]
    for part in parts:
        if not (part.is_score and part.varies and part.values.keys() == label.values.keys()):
            continue
        scores = part.firsts
        if all(type(score) in (int, float) for score in scores):
            by_score = sorted(zip(scores, labels, strict=True), key=lambda each: each[0])
            stretches = len(list(groupby(name for _, name in by_score)))
            if stretches == len(set(labels)):
                return True
            if part.is_named(_SCORE) and all(1 / len(set(labels)) <= p <= 1 for p in scores):
                return True
            continue
        if part.path == WHOLE or label.path.startswith((f"{part.path}.", f"{part.path}[")):
            continue  # It holds the label itself.
        with suppress(UsageError):
            highest = [freeze(Rule(argmax=True)(each)) for each in scores]
            if len(set(zip(highest, labels, strict=True))) == len(set(highest)):
                return True
    return False


def _close(values: Sequence[Any]) -> bool:
    numbers = [value for value in values if type(value) in (int, float)]
    return not numbers or max(numbers) - min(numbers) <= 1e-4 * max(map(abs, numbers))


def _outermost(parts: Sequence[Part]) -> list[Part]:
    """Parts come parents first, so those inside another are the ones that extend its path."""
    kept: list[Part] = []
    for part in parts:
        starts = tuple(f"{outer.path}{step}" for outer in kept for step in ".[")
        if not (part.path.startswith(starts) or any(outer.path == WHOLE for outer in kept)):
            kept.append(part)
    return kept


def _one_of_each(labels: Sequence[Part]) -> list[Part]:
    """Of labels that sort the inputs alike, such as a class and its number, the most readable."""

    def readability(part: Part) -> tuple[bool, bool]:
        return part.named_as_a_label, isinstance(part.firsts[0], str)

    by_pattern: dict[tuple[int, ...], Part] = {}
    for part in sorted(labels, key=readability, reverse=True):
        numbers: dict[Hashable, int] = {}
        pattern = tuple(numbers.setdefault(freeze(each), len(numbers)) for each in part.firsts)
        by_pattern.setdefault(pattern, part)
    return list(by_pattern.values())
