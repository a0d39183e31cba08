"""Where an output becomes a decision, and the check that the box never changes one."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from asyncjunta.core.types import Answer
from asyncjunta.core.values import NoAnswer, freeze
from asyncjunta.errors import JuntaError
from asyncjunta.gate.query import Halt, Query
from asyncjunta.outputs.decisions import Rule
from asyncjunta.outputs.selection import JsonPath


class AnswerCache:
    def __init__(self, rule: Rule, noisy: bool) -> None:
        self._noisy = noisy
        self._rule = rule
        self._keeps_scores = rule.threshold is not None or rule.argmax
        self._part: JsonPath | None = None
        self.answers: dict[bytes, Answer] = {}
        """The first answer to each input, by the input's key."""
        self.decisions: dict[Answer, Any] = {}
        """The decision that each answer stands for."""
        self.scores: dict[bytes, Any] = {}
        """What each input's first decision was made from, if the rule decides by scores."""
        self.repeats: Counter[bytes] = Counter()
        """How often each input was answered again. For all but a noisy box, that was alike."""
        self.wavered = False
        """Whether any input has had two different answers."""
        self.held: list[tuple[Query, Any]] | None = None
        """While this is a list, outputs wait in it and are neither read nor compared."""

    def preview(self, outputs: Iterable[Any]) -> None:
        if self.held is None:
            self._rule.preview(map(self._selected, outputs))

    def learn(self, query: Query, output: Any) -> None:
        """Remember a first answer. A later one that differs ends the run, unless it is noisy."""
        if self.held is None:
            self._read(query, self._selected(output))
        else:
            self.held.append((query, output))
            self.answers.setdefault(query.key, None)
        if query.nth:
            self.repeats[query.key] += 1

    def release(self, path: str | None) -> None:
        """From now on read the part of each output at this JMESPath, and begin with those held."""
        held, self.held = self.held or [], None
        self._part = JsonPath("output", path) if path else None
        self.answers.clear()
        self.repeats.clear()
        self.preview(output for _, output in held)
        errors = []
        for query, output in held:
            try:
                self.learn(query, output)
            except JuntaError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def times_answered(self, key: bytes) -> int:
        return 1 + self.repeats[key] if key in self.answers else 0

    def _selected(self, output: Any) -> Any:
        if self._part is None or isinstance(output, NoAnswer):
            return output
        return self._part.search(output)

    def _read(self, query: Query, output: Any) -> None:
        decision = self._rule(output)
        answer = query.answer = freeze(decision)
        self.decisions.setdefault(answer, decision)
        # Requests can overtake each other, and the first answer must not depend on which did.
        if self._noisy and not query.nth:
            self.answers[query.key] = answer
        known = self.answers.setdefault(query.key, answer)
        if self._keeps_scores:
            self.scores.setdefault(query.key, output)
        self.wavered |= known != answer
        if known != answer and not self._noisy:
            raise Halt(
                "contradiction",
                "The box gave one input two answers, so it is not deterministic and no witness "
                "would prove anything.",
                query.x,
                [self.decisions[known], decision],
            )
