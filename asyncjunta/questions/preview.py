"""What does the box get, and what is read from its replies? This question has no verdict."""

from collections.abc import Mapping
from typing import Any

from asyncjunta.core.calling import in_thread
from asyncjunta.core.chance import trials_needed
from asyncjunta.core.log import logged_run
from asyncjunta.core.values import freeze
from asyncjunta.errors import UsageError
from asyncjunta.gate.exchanges import Exchange
from asyncjunta.gate.query import Halt
from asyncjunta.options.questions import FORBID_EPSILON, NOISY_FORBID_EPSILON
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.parts import WHOLE
from asyncjunta.reports.model import Doubt, OutputCount
from asyncjunta.reports.preview import Preview
from asyncjunta.runs.diagnoses import diagnose
from asyncjunta.runs.evidence import RunEvidence
from asyncjunta.runs.execute import begin
from asyncjunta.runs.judging import Judgement, judge_halt
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run

MOST_QUERIES = 50
_FEATURES_LISTED = 1000
_FEW_VALUES = 4
_RANKING_TRIALS = 25
"""A ranking takes about this many times the trials of a plain acceptance."""


class FirstLook(Question):
    name = "preview"
    draws_samples = False

    def recorded(self) -> dict[str, Any]:
        return {}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return "What does the box get, and what is read from its replies?"

    async def prepare(self, run: Run) -> None:
        """Strata are left out, since finding them can cost thousands of queries."""

    async def look(self, run: Run) -> None:
        """The first look is all that this question asks, so `answer` takes it."""

    async def answer(self, run: Run) -> None:
        try:
            await run.control.first_look(run.oracle.finds_decision, briefly=True)
        except UsageError as error:
            if not run.gate.cost.queries:
                raise
            raise Halt("bad_input", str(error)) from None
        except Halt as halt:
            if not run.gate.cost.sent:  # The box cannot be reached, so there is nothing to show.
                raise
            # Without its cause, a failure of the first query is no error, and is shown as a doubt.
            raise Halt(halt.cause, str(halt), halt.x, halt.outputs) from None
        await run.control.before_accepting(clears_the_box=False, briefly=True)
        await run.note_unknown_fields()


async def take_a_look(oracle: Oracle, inputs: Any, options: Mapping[str, Any]) -> Preview:
    """A journal is left alone, since a box that turns out to be miswired would be bound to it."""
    budget = Settings(**options).max_queries
    budget = MOST_QUERIES if budget is None else min(budget, MOST_QUERIES)
    question = FirstLook()
    with logged_run(question.name):
        async with begin(
            question, oracle, inputs, {**options, "max_queries": budget, "journal": None}
        ) as attempts:
            run, halt = await attempts.answer()
    return await in_thread(_preview, run, question, halt, attempts.seconds())


def _preview(run: Run, question: Question, halt: Halt | None, seconds: float) -> Preview:
    evidence = RunEvidence(run, question)
    if halt:
        judgement = judge_halt(run, question, halt)
        doubts = [Doubt(halt.cause, str(judgement.halt)), *judgement.doubts]
    else:
        judgement = Judgement(None, None, diagnose(evidence, "preview"), run.gate.exchange())
        doubts = judgement.doubts
    exchange = judgement.exchange or Exchange(None, None)
    agreed, compared, _ = run.samples.agreement() or (0, 0, None)
    doubted = {doubt.message for doubt in doubts}
    return Preview(
        sent=exchange.sent,
        reply=exchange.reply,
        stderr=exchange.stderr,
        decision=None if halt else run.gate.first_decision(),
        decisions=[
            OutputCount(run.gate.decisions[answer], samples)
            for answer, samples in evidence.sampled.most_common()
        ],
        features=run.names_of(range(min(run.space.size, _FEATURES_LISTED))),
        feature_count=run.space.size,
        values=_few_values(evidence),
        agreement=agreed / compared if compared else None,
        unsteady=_unsteady(evidence),
        estimate=_estimate(run.settings),
        doubts=doubts,
        notes=[note for note in (*run.source.warnings, *judgement.warnings) if note not in doubted],
        cost=run.gate.cost,
        seconds=seconds,
    )


def _few_values(evidence: RunEvidence) -> dict[str, list[Any]]:
    distinct = {name: {freeze(c): c for c in cells} for name, cells in evidence.cells.items()}
    return {name: [*seen.values()] for name, seen in distinct.items() if len(seen) <= _FEW_VALUES}


def _unsteady(evidence: RunEvidence) -> list[str] | None:
    if not any(len(replies) > 1 for replies in evidence.replies.by_input):
        return None
    paths = [part.path for part in evidence.replies.unsteady()]
    return ["the whole reply" if path == WHOLE else path for path in paths]


def _estimate(settings: Settings) -> dict[str, int]:
    forbid_epsilon = NOISY_FORBID_EPSILON if settings.noisy else FORBID_EPSILON
    plain = 2 * trials_needed(settings.epsilon, settings.delta)
    forbid = 2 * trials_needed(settings.given.get("epsilon", forbid_epsilon), settings.delta)
    return {"allow": plain, "forbid": forbid, "rank": _RANKING_TRIALS * plain}
