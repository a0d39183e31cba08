"""The answers that a run has had, and the check that the box never changes one."""

from collections import Counter
from typing import Any

from asyncjunta.core.decisions import Rule, looks_like_score
from asyncjunta.core.text import shorten
from asyncjunta.core.types import Answer
from asyncjunta.core.values import freeze, show
from asyncjunta.gate.query import Halt, Query


class AnswerCache:
    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self.answers: dict[bytes, Answer] = {}
        """The first answer to each input, by the input's key."""
        self.outputs: dict[Answer, Any] = {}
        """The decision that each answer stands for."""
        self.repeats: Counter[bytes] = Counter()
        """How often each input was asked again and got the same answer."""

    def learn(self, query: Query, output: Any) -> None:
        """Remember a first answer. A later one that differs from it ends the run."""
        decision = self._rule(output)
        answer = freeze(decision)
        self.outputs.setdefault(answer, decision)
        known = self.answers.setdefault(query.key, answer)
        if known != answer:
            both = [self.outputs[known], decision]
            first, second = (shorten(show(each), 80) for each in both)
            raise Halt(
                "contradiction",
                f"The box gave one input two answers, {first} and then {second}, so it is not "
                "deterministic and no witness would prove anything.",
                query.x,
                both,
            )
        if query.nth:
            self.repeats[query.key] += 1

    def raw_scores(self) -> bool:
        """Whether the box seems to give scores, with no rule to decide by."""
        return not self._rule.describe() and any(map(looks_like_score, self.outputs.values()))
