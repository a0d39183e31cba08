"""From a finished or halted run to what its report says, warnings included."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from asyncjunta.gate.memory import SCORES
from asyncjunta.gate.query import Halt
from asyncjunta.reports.model import OutputCount, Question, Stop, Witness
from asyncjunta.runs.claims import NOTHING, if_unchanged
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.base import Answer, Pair
from asyncjunta.text import count, listing, percent, shorten
from asyncjunta.values import NoAnswer, show

_OUTPUTS_LISTED = 20


def summarise(run: Run, question: Question, halt: Halt | None) -> dict[str, Any]:
    """The report's fields that depend on what was found."""
    findings, memory = run.findings, run.gate.memory
    sampled = run.sample_outputs()
    conclusion, warnings = findings.conclusion, [*run.source.warnings, *findings.warnings]
    if conclusion and conclusion.verdict == "accept" and not _contradicted(halt):
        unanswered = _unanswered(sampled, run.settings.epsilon)
        if diagnosis := len(memory.outputs) == 1 and run.oracle.diagnose(*memory.outputs.values()):
            if question in ("allow", "forbid"):  # A gate must not pass on a box that never worked.
                unanswered = Halt("unanswered", diagnosis)
            else:
                warnings.append(diagnosis)
        conclusion, halt = (None, unanswered) if unanswered else (conclusion, halt)

    pairs = [pair for pair in findings.pairs if run.gate.confirmed(pair.a, pair.b)]
    witnesses = [_witness(run, pair) for pair in sorted(pairs, key=lambda p: p.features[0])]
    if _contradicted(halt):
        if suspects := [w.features[0] for w in witnesses if len(w.features) == 1]:
            warnings.append(f"Seemed to matter before the contradiction: {listing(suspects)}.")
        conclusion, witnesses = None, []
    if conclusion and halt:
        warnings.append(f"The verdict stands, but what follows it was cut short. {halt}")
    conclusion = conclusion or Conclusion("inconclusive", str(halt), NOTHING)

    if conclusion.verdict == "accept":
        warnings += _weak_acceptance(run, sampled)
        if run.replay and run.replay.trusted:
            conclusion = if_unchanged(conclusion)
    warnings += _about_answers(run, sampled)
    return {
        **vars(conclusion),
        "features": [w.features[0] for w in witnesses if len(w.features) == 1],
        "witnesses": witnesses,
        "warnings": warnings,
        "flips": findings.flips,
        "curve": findings.curve,
        "outputs": [
            OutputCount(memory.outputs[answer], times)
            for answer, times in sampled.most_common(_OUTPUTS_LISTED)
        ],
        "stop": halt
        and Stop(halt.cause, None if halt.x is None else run.space.value(halt.x), [*halt.outputs]),
    }


def _contradicted(halt: Halt | None) -> bool:
    return halt is not None and halt.cause == "contradiction"


def _witness(run: Run, pair: Pair) -> Witness:
    space, outputs = run.space, run.gate.memory.outputs
    return Witness(
        [space.name(feature) for feature in pair.features.tolist()],
        space.value(pair.a),
        space.value(pair.b),
        outputs[pair.answer_a],
        outputs[pair.answer_b],
    )


def _unanswered(sampled: Counter[Answer], epsilon: float) -> Halt | None:
    """Two failures are equal outputs, so enough of them would fake an acceptance."""
    failed = sum(sampled[failure] for failure in NoAnswer)
    if not failed or failed < epsilon * sampled.total():
        return None
    return Halt(
        "unanswered",
        f"The box refused or timed out on {failed:,} of {sampled.total():,} unmodified samples. "
        f"That reaches `epsilon` ({percent(epsilon)}), so the run cannot accept.",
    )


def _weak_acceptance(run: Run, sampled: Counter[Answer]) -> Iterator[str]:
    outputs = run.gate.memory.outputs
    if len(outputs) == 1:
        yield (
            f"The output never varied: it was always {shorten(show(*outputs.values()), 80)}. "
            "Check that the inputs reach the box as it expects, and that the data covers its "
            "other outputs."
        )
    elif not run.source.single:
        rarest = min(sorted(outputs, key=repr), key=sampled.__getitem__)
        if sampled[rarest] < run.settings.epsilon * sampled.total():
            yield (
                f"The rarest output, {shorten(show(outputs[rarest]), 80)}, came from "
                f"{sampled[rarest]:,} of {count(sampled.total(), 'sample')}, less than `epsilon` "
                f"({percent(run.settings.epsilon)}). Whatever decides it could be missed "
                "entirely. Lower `epsilon`, or use more samples that get it."
            )


def _about_answers(run: Run, sampled: Counter[Answer]) -> Iterator[str]:
    gate = run.gate
    if gate.memory.raw_scores():
        yield SCORES
    for failure in NoAnswer:
        if failure in gate.memory.outputs:
            inputs = sum(answer is failure for answer in gate.memory.answers.values())
            said = gate.courier.refusal if failure is NoAnswer.REFUSED else None
            yield (
                f"{show(failure)} counts as an output: {inputs:,} of {len(gate.memory.answers):,} "
                f"inputs got it, and {sampled[failure]:,} of {sampled.total():,} unmodified "
                f"samples. {said or ''}"
            ).rstrip()
    if run.replay and gate.cost.replayed:
        yield run.replay.warning(gate.cost.replayed, run.settings.delta)
