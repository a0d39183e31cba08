"""A pass must hold however the box's own training data was read.

A model that was trained on other values for a column may silently ignore ours, and so seem not to
use it. Where the inputs know of such another reading, the question is put again with it.
"""

from dataclasses import replace

import anyio.to_thread

from asyncjunta.core.spelling import OPTION
from asyncjunta.inputs.source import Distribution
from asyncjunta.questions.question import Question
from asyncjunta.questions.run import Run
from asyncjunta.reports.report import Report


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
