"""One run, from its options to its report."""

import copy
import datetime as dt
import itertools
import math
import secrets
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import ExitStack, asynccontextmanager, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import anyio
import numpy as np
from numpy.random import Generator

from asyncjunta.core.calling import in_thread, require_asyncio
from asyncjunta.core.log import log, logged_run
from asyncjunta.core.types import Input
from asyncjunta.errors import BoxError, JournalError, UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import Hints, Views
from asyncjunta.inputs.kinds import as_distribution
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.journal.file import Journal, adopt, as_begun
from asyncjunta.journal.replay import JournalGate
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.decisions import Rule
from asyncjunta.reports.report import Report
from asyncjunta.reports.storage import to_dict
from asyncjunta.runs.judging import add_advice
from asyncjunta.runs.limits import capped_width, default_width, limited
from asyncjunta.runs.question import Question, objection
from asyncjunta.runs.run import Run
from asyncjunta.runs.steadying import find_steadying
from asyncjunta.runs.summary import summarise


async def execute(
    question: Question, oracle: Oracle, inputs: Any, options: Mapping[str, Any]
) -> Report:
    """Put the question to the box. `options` are the keywords of `Settings`."""
    with logged_run(question.name):
        async with begin(question, oracle, inputs, options) as attempts:
            run, report = await attempts.report()
            if report and (other := await _other_reading(question, run)):
                reread, difference = other
                report = _under_both_readings(report, *await attempts.report(reread), difference)
            log().info(
                "run ended",
                verdict=report.verdict,
                cause=report.stop and report.stop.cause,
                features=len(report.features),
                doubts=[doubt.code for doubt in report.doubts],
                queries=report.cost.queries,
                seconds=report.seconds,
            )
            return _seal(attempts.journal, report, run) if attempts.journal else report


@asynccontextmanager
async def begin(
    question: Question, oracle: Oracle, inputs: Any, options: Mapping[str, Any]
) -> AsyncIterator["Attempts"]:
    """Check the options, and open the inputs and the journal. No query is sent yet."""
    require_oracle(oracle)
    given = Settings(**options).given
    settings = Settings(**question.defaults(given) | given)
    rule = Rule.of(settings)
    started = anyio.current_time()
    # Bare data can be large, and its kind slow to import.
    distribution = await in_thread(as_distribution, inputs)
    with ExitStack() as stack:
        journal = None
        if settings.journal is not None:
            journal = stack.enter_context(closing(Journal(settings.journal)))
        stored = journal.meta if journal else {}
        seed = stored.get("seed", secrets.randbits(32)) if settings.seed is None else settings.seed
        opening, rng = np.random.default_rng(seed).spawn(2)
        with anyio.CancelScope(deadline=started + (settings.deadline or math.inf)) as loading:
            source = await distribution.open(opening)
        if loading.cancelled_caught:
            raise UsageError(f"The {OPTION.deadline} passed before the inputs were ready.")
        if journal:
            source = as_begun(journal, source)
        source = await in_thread(Views(source).with_features, question.names)
        oracle.accepts(source.space)
        width = capped_width(settings.width or default_width(oracle), source.space)
        if settings.width is None:  # Another width would ask other inputs than the journal has.
            width = stored.get("width", width)
        if journal:
            adopt(journal, oracle, source, rule, settings.noisy)
            journal.note(seed=seed, width=width)
        log().info("run started", seed=seed, width=width, features=source.space.size)
        yield Attempts(
            question, oracle, source, settings, journal, seed, width, started, opening, rng
        )


def require_oracle(oracle: object) -> None:
    """Refuse a box that is not an oracle, and an event loop on which no oracle can run."""
    require_asyncio()
    if not isinstance(oracle, Oracle):
        raise UsageError(
            f"The box must be an oracle, not a {type(oracle).__name__}. From asyncjunta_adapters, "
            "use FunctionOracle(model), HttpOracle(url) or CommandOracle(arguments)."
        )


@dataclass(frozen=True)
class Attempts:
    """A run can need to put its question twice, with its inputs or its outputs read in another
    way. The attempts share its budget, deadline and journal."""

    question: Question
    oracle: Oracle
    source: Source
    settings: Settings
    journal: Journal | None
    seed: int
    width: int
    started: float
    """When the run began, by the loop's clock."""
    opening: Generator
    rng: Generator
    cost: Cost = field(default_factory=Cost)
    sign_tests: Iterator[int] = field(default_factory=lambda: itertools.count(1))
    """Numbers the tests of a noisy box's features, so that all attempts together risk one α."""

    def seconds(self) -> float:
        return round(anyio.current_time() - self.started, 3)

    async def report(self, other_inputs: Distribution | None = None) -> tuple[Run, Report]:
        run, halt = await self.answer(other_inputs)
        created = dt.datetime.now(dt.UTC).isoformat(timespec="seconds")
        summary = partial(summarise, seed=self.seed, created=created, seconds=self.seconds())
        return run, await in_thread(summary, run, self.question, halt)

    async def answer(self, other_inputs: Distribution | None = None) -> tuple[Run, Halt | None]:
        """The run, and why it ended early if it did."""
        source = await other_inputs.open(self.opening) if other_inputs else self.source
        unused, rule = copy.deepcopy(self.rng), Rule.of(self.settings)
        run = self._run(source, rule, self.rng)
        halt = await self._answer(run)
        if rule.pairs.misread:
            # The first pairs of scores added up to 1 by chance, and were taken for probabilities.
            rule = Rule.of(self.settings)
            rule.pairs.independent = True
            run = self._run(source, rule, unused)
            halt = await self._answer(run)
        return run, halt

    def _run(self, source: Source, rule: Rule, rng: Generator) -> Run:
        bars = self.question.bars_features
        # A noisy run gives each trial a request of its own anyway.
        spread = bars and self.oracle.routed and not self.settings.noisy
        make = partial(JournalGate, journal=self.journal) if self.journal else Gate
        gate = make(
            self.oracle,
            source.space,
            self.settings,
            self.width,
            rule=rule,
            cost=self.cost,
            spread=spread,
        )
        run = Run(
            self.oracle,
            source,
            gate,
            rule,
            self.settings,
            self.width,
            rng,
            journal=self.journal,
            sign_tests=self.sign_tests,
            clears_the_box=bars,
        )
        if not self.question.tolerant:
            run.objection = partial(objection, self.question, run)
        return run

    async def _answer(self, run: Run) -> Halt | None:
        async def work() -> None:
            await self.question.look(run)
            await self.question.prepare(run)
            await self.question.choose_donor(run)
            await self.question.answer(run)

        end = self.started + (self.settings.deadline or math.inf)
        try:
            halt = await limited(work, self.oracle, self.settings, run.gate, end)
        except (BoxError, UsageError) as error:
            await in_thread(add_advice, error, run, self.question)
            raise
        if halt and halt.cause == "contradiction" and halt.x is not None:
            await self._seek_steadiness(run, halt.x, end)
        return halt

    async def _seek_steadiness(self, run: Run, x: Input, end: float) -> None:
        """Its gate takes varying answers, keeps no journal, and spends the run's budget."""
        if donors := Hints(run.source).steadying(x):
            settings = Settings(**self.settings.given | {"noisy": True})
            gate = Gate(self.oracle, run.space, settings, self.width, cost=self.cost)
            work = partial(find_steadying, run, gate, x, donors)
            await limited(work, self.oracle, settings, gate, end)


async def _other_reading(question: Question, run: Run) -> tuple[Distribution, str] | None:
    """The inputs as the box may have known them, if that could hide a barred feature's use.

    A model that was trained on other values for a column may silently ignore ours, and so seem not
    to use it. A pass must hold with both.
    """
    if not question.bars_features:
        return None
    return await in_thread(Hints(run.source).other_reading, question.barred(run))


def _under_both_readings(first: Report, run: Run, second: Report, difference: str) -> Report:
    """One report from an acceptance, and the report of the `run` that used the other reading."""
    outputs = run.gate.decisions.values()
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
    details = [*first.guarantee.details, f"{difference} {outcome}"]
    guarantee = replace(first.guarantee, details=details)
    return replace(first, guarantee=guarantee, seconds=second.seconds)


def _seal(journal: Journal, report: Report, run: Run) -> Report:
    """Mark a journal that must not be continued. Failing to do so must not cost the report."""
    try:
        if not report.stop:
            journal.note(report=to_dict(report))
        elif report.stop.cause == "contradiction":
            journal.note(contradicted="scores" if run.raw_scores() else "decisions")
    except JournalError as error:
        return replace(report, warnings=[*report.warnings, str(error)])
    return report
