"""Putting a question to the box once. A run can need a second attempt, with its inputs or its
outputs read in another way. Attempts share the run's budget, deadline and journal."""

import copy
import datetime as dt
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import anyio
from numpy.random import Generator

from asyncjunta.core.settings import Settings
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing
from asyncjunta.errors import BoxError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.source import Source
from asyncjunta.journal.file import Journal
from asyncjunta.journal.replay import JournalGate
from asyncjunta.oracle import Oracle
from asyncjunta.questions.earlier import objection
from asyncjunta.questions.question import Question
from asyncjunta.questions.run import Run
from asyncjunta.reports.report import Report
from asyncjunta.runs.limits import limited
from asyncjunta.runs.summary import summarise


@dataclass(frozen=True)
class Attempts:
    question: Question
    oracle: Oracle
    settings: Settings
    journal: Journal | None
    seed: int
    width: int
    started: float
    """When the run began, by the loop's clock."""
    cost: Cost = field(default_factory=Cost)
    sign_tests: Iterator[int] = field(default_factory=lambda: itertools.count(1))
    """Numbers the tests of a noisy box's features, so that all attempts together risk one α."""

    async def make(self, source: Source, rng: Generator) -> tuple[Run, Report]:
        unused = copy.deepcopy(rng)
        run = self._run(source, rng)
        halt = await self._answer(run)
        if run.gate.rule.pairs.misread:
            # The first pairs of scores added up to 1 by chance, and were taken for probabilities.
            run = self._run(source, unused)
            run.gate.rule.pairs.independent = True
            halt = await self._answer(run)
        return run, summarise(
            run,
            self.question,
            halt,
            seed=self.seed,
            created=dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
            seconds=round(anyio.current_time() - self.started, 3),
        )

    def _run(self, source: Source, rng: Generator) -> Run:
        common = self.oracle, source.space, self.settings, self.width
        if self.journal:
            gate: Gate = JournalGate(*common, self.journal, self.cost)
        else:
            gate = Gate(*common, self.cost)
        # A noisy run gives each trial a request of its own anyway.
        if self.question.bars_features and self.oracle.routed and not self.settings.noisy:
            gate.traffic.spread()
        run = Run(self.oracle, source, gate, self.settings, self.width, rng, self.sign_tests)
        if not self.question.tolerant:
            run.objection = partial(objection, self.question, run)
        return run

    async def _answer(self, run: Run) -> Halt | None:
        """Returns why the attempt ended early, if it did."""

        async def work() -> None:
            await self.question.prepare(run)
            await self.question.answer(run)

        end = self.started + (self.settings.deadline or math.inf)
        try:
            halt = await limited(work, self.oracle, self.settings, run.gate, end)
        except BoxError as error:
            if run.gate.first_refusal and (hint := _hint(run, run.gate.first_refusal)):
                raise BoxError(f"{error} {hint}") from error.__cause__
            raise
        refused = halt.x if halt and halt.cause == "refusal" else None
        if halt and refused is not None and (hint := run.source.refusal_hint_for(refused)):
            return Halt(halt.cause, f"{halt} {hint}", refused, halt.outputs)
        return halt


def _hint(run: Run, refusal: str) -> str | None:
    """Why the box may have refused every input."""
    if wanted := [name for name in sorted(run.source.dropped) if repr(name) in refusal]:
        return f"The box seems to need {listing(wanted)}, which {OPTION.drop} leaves out."
    return run.source.refusal_hint()
