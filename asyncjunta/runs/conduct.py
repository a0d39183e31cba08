"""One run, from its options to its report."""

import datetime as dt
import math
import secrets
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import anyio
import numpy as np

from asyncjunta import __version__
from asyncjunta.decisions import Rule
from asyncjunta.errors import JournalError, UsageError
from asyncjunta.gate.journal import Journal
from asyncjunta.gate.replay import Replay, claim
from asyncjunta.inputs.base import Distribution
from asyncjunta.log import logger
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import Question, Report
from asyncjunta.reports.schema import to_dict
from asyncjunta.runs.limits import capped_width, default_width, limited
from asyncjunta.runs.run import Run
from asyncjunta.runs.summary import summarise
from asyncjunta.settings import Settings
from asyncjunta.testers.base import trials_needed
from asyncjunta.values import NoAnswer


async def conduct(
    oracle: Oracle,
    inputs: Any,
    settings: Settings,
    question: Question,
    asked: dict[str, Any],
    answer: Callable[[Run], Awaitable[None]],
) -> Report:
    """`asked` is the question's own settings, and `answer` drives the tester."""
    require_oracle(oracle)
    started = anyio.current_time()
    end = started + (settings.deadline or math.inf)
    rule = Rule(settings.threshold, settings.argmax, settings.decimals, settings.decide)
    distribution = _as_distribution(inputs)
    with ExitStack() as stack:
        journal = None
        if settings.journal is not None:
            journal = stack.enter_context(closing(Journal(settings.journal)))
        stored = journal.meta if journal else {}
        seed = stored.get("seed", secrets.randbits(32)) if settings.seed is None else settings.seed
        opening, rng = np.random.default_rng(seed).spawn(2)
        with anyio.CancelScope(deadline=end) as loading:
            source = await distribution.open(opening)
        if loading.cancelled_caught:
            raise UsageError("The `deadline` passed before the inputs were ready.")
        oracle.accepts(source.space)
        width = settings.width or stored.get("width") or default_width(oracle)
        width = capped_width(width, source.space)

        replay = None
        if journal:
            claim(journal, oracle, source, rule)
            journal.note(seed=seed, width=width)
            counted = [NoAnswer.REFUSED] * settings.count_refusals
            counted += [NoAnswer.TIMED_OUT] * oracle.count_timeouts
            thorough = trials_needed(settings.epsilon, settings.delta)
            replay = Replay(journal, source.space, thorough, counted)

        run = Run(oracle, source, settings, rule, width, rng, replay)
        logger().info("run started", question=question, seed=seed, width=width)
        halt = await limited(lambda: answer(run), oracle, settings, run.gate.cost, end)
        report = Report(
            question=question,
            **summarise(run, question, halt),
            cost=run.gate.cost,
            settings={
                "epsilon": settings.epsilon,
                "delta": settings.delta,
                "seed": seed,
                "width": width,
                "donor": source.donor,
                **rule.describe(),
                "count_refusals": bool(settings.count_refusals),
                "count_timeouts": oracle.count_timeouts,
                **asked,
                **run.findings.settings,
            },
            box=oracle.describe(),
            space=source.space,
            created=dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
            seconds=round(anyio.current_time() - started, 3),
            version=__version__,
        )
        logger().info("run ended", verdict=report.verdict, queries=report.cost.queries)
        return _seal(journal, report, run) if journal else report


def require_oracle(oracle: object) -> None:
    if not isinstance(oracle, Oracle):
        raise UsageError(
            f"The box must be an oracle, not a {type(oracle).__name__}. From asyncjunta_adapters, "
            "use FunctionOracle(model), HttpOracle(url) or CommandOracle(arguments)."
        )


def _as_distribution(inputs: Any) -> Distribution:
    if isinstance(inputs, Distribution):
        return inputs

    from asyncjunta.inputs.sampler import Sampler
    from asyncjunta.inputs.table import Table

    return Sampler(inputs) if callable(inputs) else Table(inputs)


def _seal(journal: Journal, report: Report, run: Run) -> Report:
    """Mark a journal that must not be continued. Failing to must not cost the report."""
    try:
        if not report.stop:
            journal.note(report=to_dict(report))
        elif report.stop.cause == "contradiction":
            journal.note(contradicted="scores" if run.gate.memory.raw_scores() else "decisions")
    except JournalError as error:
        return replace(report, warnings=[*report.warnings, str(error)])
    return report
