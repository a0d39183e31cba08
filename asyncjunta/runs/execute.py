"""One run, from its options to its report."""

import copy
import datetime as dt
import itertools
import math
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import anyio
import anyio.to_thread
import numpy as np
from numpy.random import Generator

from asyncjunta.core.calling import require_asyncio
from asyncjunta.core.log import log, logged_run
from asyncjunta.core.text import listing
from asyncjunta.errors import BoxError, JournalError, UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.kinds import as_distribution
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.journal.file import Journal, adopt
from asyncjunta.journal.replay import JournalGate
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule
from asyncjunta.reports.report import Report
from asyncjunta.reports.storage import to_dict
from asyncjunta.runs.limits import capped_width, default_width, limited
from asyncjunta.runs.question import Question, objection
from asyncjunta.runs.run import Run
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


async def other_reading(question: Question, run: Run) -> tuple[Distribution, str] | None:
    """The inputs as the box may have known them, if that could hide a barred feature's use."""
    if not question.bars_features:
        return None
    return await anyio.to_thread.run_sync(run.source.other_reading, question.barred(run))


def under_both_readings(first: Report, run: Run, second: Report, difference: str) -> Report:
    """One report from an acceptance, and the report of the `run` that used the other reading."""
    outputs = run.gate.cache.outputs.values()
    turned_down = second.stop is not None and second.stop.cause in ("refusal", "unanswered")
    if turned_down and all(map(run.is_failure, outputs)):
        outcome = "The box does not take those other values, so only ours were tested."
    elif second:
        outcome = "The box passed with both."
    else:
        note = (
            f"{difference} The box passed with our values, and this report is of the others. To "
            f"test only one reading, choose {OPTION.like_pandas} or {OPTION.types}."
        )
        return replace(second, warnings=[note, *second.warnings])
    guarantee = replace(first.guarantee, claim=f"{first.guarantee.claim} {difference} {outcome}")
    return replace(first, guarantee=guarantee, seconds=second.seconds)


async def execute(
    question: Question, oracle: Oracle, inputs: Any, options: Mapping[str, Any]
) -> Report:
    """Put the question to the box. `options` are the keywords of `Settings`."""
    require_oracle(oracle)
    given = Settings(**options).given
    settings = Settings(**question.defaults(given) | given)
    rule = Rule.of(settings)
    started = anyio.current_time()
    end = started + (settings.deadline or math.inf)
    distribution = as_distribution(inputs)
    with ExitStack() as stack:
        stack.enter_context(logged_run(question.name))
        journal = None
        if settings.journal is not None:
            journal = stack.enter_context(closing(Journal(settings.journal)))
        stored = journal.meta if journal else {}
        seed = stored.get("seed", secrets.randbits(32)) if settings.seed is None else settings.seed
        opening, rng = np.random.default_rng(seed).spawn(2)
        with anyio.CancelScope(deadline=end) as loading:
            source = await distribution.open(opening)
        if loading.cancelled_caught:
            raise UsageError(f"The {OPTION.deadline} passed before the inputs were ready.")
        source = source.with_features(question.names)
        oracle.accepts(source.space)
        width = capped_width(settings.width or default_width(oracle), source.space)
        if settings.width is None:  # Another width would ask other inputs than the journal has.
            width = stored.get("width", width)

        if journal:
            adopt(journal, oracle, source, rule, settings.noisy)
            journal.note(seed=seed, width=width)
        attempts = Attempts(question, oracle, settings, journal, seed, width, started)

        log().info("run started", seed=seed, width=width)
        run, report = await attempts.make(source, rng)
        if report and (other := await other_reading(question, run)):
            reread, difference = other
            second = await attempts.make(await reread.open(opening), rng)
            report = under_both_readings(report, *second, difference)
        log().info(
            "run ended",
            verdict=report.verdict,
            features=len(report.features),
            cause=report.stop and report.stop.cause,
            seconds=report.seconds,
            queries=report.cost.queries,
        )
        return _seal(journal, report, run.gate) if journal else report


def require_oracle(oracle: object) -> None:
    """Refuse a box that is not an oracle, and an event loop on which no oracle can run."""
    require_asyncio()
    if not isinstance(oracle, Oracle):
        raise UsageError(
            f"The box must be an oracle, not a {type(oracle).__name__}. From asyncjunta_adapters, "
            "use FunctionOracle(model), HttpOracle(url) or CommandOracle(arguments)."
        )


def _seal(journal: Journal, report: Report, gate: Gate) -> Report:
    """Mark a journal that must not be continued. Failing to do so must not cost the report."""
    try:
        if not report.stop:
            journal.note(report=to_dict(report))
        elif report.stop.cause == "contradiction":
            journal.note(contradicted="scores" if gate.cache.raw_scores() else "decisions")
    except JournalError as error:
        return replace(report, warnings=[*report.warnings, str(error)])
    return report
