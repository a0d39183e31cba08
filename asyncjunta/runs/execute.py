"""One run, from its options to its report."""

import logging
import math
import secrets
from collections.abc import Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import anyio
import numpy as np

from asyncjunta.core.calling import require_asyncio
from asyncjunta.core.decisions import Rule
from asyncjunta.core.log import log, logged_run
from asyncjunta.core.settings import Settings
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import JournalError, UsageError
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.kinds import as_distribution
from asyncjunta.journal.file import Journal
from asyncjunta.journal.identity import adopt
from asyncjunta.oracle import Oracle
from asyncjunta.questions.question import Question
from asyncjunta.reports.report import Report
from asyncjunta.reports.schema import to_dict
from asyncjunta.runs.attempt import Attempts
from asyncjunta.runs.limits import capped_width, default_width
from asyncjunta.runs.readings import other_reading, under_both_readings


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
        stack.enter_context(logged_run())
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

        log(logging.INFO, "run started", question=question.name, seed=seed, width=width)
        run, report = await attempts.make(source, rng)
        if report and (other := await other_reading(question, run)):
            reread, difference = other
            second = await attempts.make(await reread.open(opening), rng)
            report = under_both_readings(report, *second, difference)
        log(logging.INFO, "run ended", verdict=report.verdict, queries=report.cost.queries)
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
