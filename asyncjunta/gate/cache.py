"""The answers that a run has had, and the check that the box never changes one."""

from collections import Counter
from typing import Any

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Answer
from asyncjunta.core.values import freeze, show
from asyncjunta.gate.query import Halt, Query
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.decisions import Rule, looks_like_score


class AnswerCache:
    def __init__(self, rule: Rule, noisy: bool) -> None:
        self._noisy = noisy
        self._rule = rule
        self.answers: dict[bytes, Answer] = {}
        """The first answer to each input, by the input's key."""
        self.outputs: dict[Answer, Any] = {}
        """The decision that each answer stands for."""
        self.repeats: Counter[bytes] = Counter()
        """How often each input was answered again. For all but a noisy box, that was alike."""

    def learn(self, query: Query, output: Any) -> None:
        """Remember a first answer. A later one that differs ends the run, unless it is noisy."""
        decision = self._rule(output)
        answer = query.answer = freeze(decision)
        self.outputs.setdefault(answer, decision)
        # Requests can overtake each other, and the first answer must not depend on which did.
        if self._noisy and not query.nth:
            self.answers[query.key] = answer
        known = self.answers.setdefault(query.key, answer)
        if known != answer and not self._noisy:
            both = [self.outputs[known], decision]
            first, second = (shorten(show(each), 80) for each in both)
            raise Halt(
                "contradiction",
                f"The box gave one input two answers, {first} and then {second}, so it is not "
                f"deterministic and no witness would prove anything. To test it by repeated "
                f"questions, use {OPTION.noisy}.",
                query.x,
                both,
            )
        if query.nth:
            self.repeats[query.key] += 1

    def times_answered(self, key: bytes) -> int:
        return 1 + self.repeats[key] if key in self.answers else 0

    def raw_scores(self) -> bool:
        """Whether the box seems to give scores, with no rule to decide by."""
        return not self._rule.describe() and any(map(looks_like_score, self.outputs.values()))
