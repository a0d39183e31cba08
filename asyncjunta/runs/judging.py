"""What every verdict and error is held against: the diagnoses that apply to its run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from asyncjunta.errors import JuntaError
from asyncjunta.gate.exchanges import Exchange
from asyncjunta.gate.query import Halt
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Doubt, Witness
from asyncjunta.runs.diagnoses import Diagnosed, Occasion, Weight, diagnose
from asyncjunta.runs.evidence import RunEvidence
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Conclusion, Run

_OCCASIONS: dict[str, Occasion] = {
    "refusal": "failure",
    "box_failed": "failure",
    "bad_input": "failure",
    "contradiction": "contradiction",
}
"""The early ends that an exchange with the box is to blame for, by their cause."""


@dataclass(frozen=True)
class Judgement:
    conclusion: Conclusion | None
    """None if the run is inconclusive, and then there is a `halt`."""
    halt: Halt | None
    diagnoses: list[Diagnosed]
    exchange: Exchange | None

    @property
    def doubts(self) -> list[Doubt]:
        return [Doubt(each.code, each.message) for each in self.diagnoses if each.weight]

    @property
    def warnings(self) -> list[str]:
        """The diagnoses that the halt's reason does not already give."""
        return [each.message for each in self.diagnoses if each.message not in str(self.halt)]


def judge(
    run: Run, question: Question, halt: Halt | None, witnesses: Sequence[Witness]
) -> Judgement:
    """Withdraw an acceptance that a diagnosis rules out, and add advice to an early end."""
    conclusion = run.findings.conclusion
    if halt and halt.cause == "contradiction":
        conclusion = None
    if halt and halt.cause == "model_changed" and conclusion and conclusion.verdict == "accept":
        conclusion = None
    if not conclusion:
        assert halt
        return judge_halt(run, question, halt, witnesses)
    evidence = RunEvidence(run, question, halt, witnesses)
    bounds_a_rate = conclusion.verdict == "accept" and question.draws_samples
    found = diagnose(evidence, "accept" if bounds_a_rate else "reject")
    if conclusion.verdict == "accept" and (objection := _objection(found, run, question)):
        conclusion, halt = None, objection
        found = [  # The reason now says all that its own row would open with.
            replace(each, opening="") if each.message in str(halt) else each for each in found
        ]
    return Judgement(conclusion, halt, found, run.gate.exchange())


def judge_halt(
    run: Run, question: Question, halt: Halt, witnesses: Sequence[Witness] = ()
) -> Judgement:
    occasion = _OCCASIONS.get(halt.cause, "stopped")
    found = diagnose(RunEvidence(run, question, halt, witnesses), occasion)
    reason = " ".join([str(halt), *(each.message for each in found if each.is_advice)])
    exchange = run.gate.exchange() if occasion == "stopped" else run.gate.faulty_exchange(halt.x)
    return Judgement(None, Halt(halt.cause, reason, halt.x, halt.outputs), found, exchange)


def add_advice(error: JuntaError, run: Run, question: Question) -> None:
    """Complete an error that the box's first exchanges caused. Its message gets the advice that
    fits and the notes on the inputs, and its own notes show the exchange."""
    if not (run.gate.cost.sent and (exchange := run.gate.faulty_exchange(None))):
        return
    found = diagnose(RunEvidence(run, question), "failure")
    said = [str(error), *(each.message for each in found)]
    if run.source.warnings:
        said += ["Notes on the inputs:", *run.source.warnings]
    error.args = (" ".join(said),)
    for label, text in exchange.lines():
        error.add_note(f"{label}: {text}")


def _objection(found: Sequence[Diagnosed], run: Run, question: Question) -> Halt | None:
    too_much = Weight.NO_PASS if question.bars_features else Weight.NO_ACCEPTANCE
    for each in found:
        if each.weight >= too_much:
            return Halt(each.cause, each.message)
    for each in found:
        if each.weight and run.settings.strict:
            return Halt(
                "doubt", f"With {OPTION.strict}, a doubt rules out accepting. {each.message}"
            )
    return None
