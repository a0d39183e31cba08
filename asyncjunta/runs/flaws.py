"""Whether a report's witnesses would prove what it says, before the box is asked at all."""

from asyncjunta.core.text import listing
from asyncjunta.questions.catalogue import QUESTIONS
from asyncjunta.reports.model import ReportData, Witness


def flaw(report: ReportData) -> str | None:
    """Why the witnesses would not prove the report even if they replayed."""
    space = report.space
    covered: set[int] = set()
    for witness in report.witnesses:
        features = [space.index(name) for name in witness.features]
        if witness.output_a == witness.output_b:
            return f"{_called(witness)} has the same output twice"
        pairs = [(witness.a, witness.b), *witness.pooled_with]
        if not (features and all(space.differ_only_in(a, b, features) for a, b in pairs)):
            return f"the inputs of {_called(witness)} also differ elsewhere"
        if not covered.isdisjoint(features):
            return f"{_called(witness)} shares a feature with another"
        covered.update(features)
    singles = {w.features[0] for w in report.witnesses if len(w.features) == 1}
    if unproved := [name for name in report.features if name not in singles]:
        return f"no witness is given for {listing(unproved)}"
    if report.verdict != "reject" or rejected_statistically(report):
        return None
    blocks = [set(map(space.index, witness.features)) for witness in report.witnesses]
    question = QUESTIONS.get(report.question)
    if question and question.is_rejected_by(report, blocks):
        return None
    return "its witnesses do not add up to a rejection"


def rejected_statistically(report: ReportData) -> bool:
    question = QUESTIONS.get(report.question)
    return question is not None and question.rejected_statistically(report)


def _called(witness: Witness) -> str:
    return f"the witness for {listing(witness.features, 3) or 'no feature'}"
