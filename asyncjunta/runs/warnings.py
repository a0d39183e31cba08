"""What makes a verdict say less than it seems to."""

from collections import Counter
from collections.abc import Iterator

from asyncjunta.core.text import count, percent, shorten
from asyncjunta.core.types import Answer
from asyncjunta.core.values import NoAnswer, show
from asyncjunta.options.spelling import OPTION
from asyncjunta.runs.qualifying import diagnosed, never_varied
from asyncjunta.runs.run import Run


def weak_acceptance(run: Run, sampled: Counter[Answer]) -> Iterator[str]:
    outputs, settings = run.gate.cache.outputs, run.settings
    if diagnosis := diagnosed(run):
        yield diagnosis
    failed = sum(n for answer, n in sampled.items() if run.is_failure(outputs[answer]))
    if failed and failed >= settings.epsilon * sampled.total():
        yield (
            f"The box gave no real output for {failed:,} of {count(sampled.total(), 'sample')}. "
            "Failures count as equal outputs, so trials on those tested little."
        )
    if never_varied(run):
        search = "" if settings.per_output else f" {OPTION.per_output} searches for rare ones."
        yield (
            f"The output never varied: it was always {shorten(show(*outputs.values()), 80)}. "
            "Check that the inputs reach the box as it expects, and that "
            f"the data covers its other outputs.{search}"
        )
    elif len(outputs) > 1 and not (
        run.source.single or settings.per_output or run.gate.cache.raw_scores()
    ):
        rarest = min(sorted(outputs, key=repr), key=sampled.__getitem__)
        if sampled[rarest] < settings.epsilon * sampled.total():
            yield (
                f"The rarest output, {shorten(show(outputs[rarest]), 80)}, came from "
                f"{sampled[rarest]:,} of {count(sampled.total(), 'sample')}, less than "
                f"{OPTION.epsilon} ({percent(settings.epsilon)}). Whatever decides it could be "
                f"missed entirely. To test each output separately, use {OPTION.per_output}."
            )


def about_answers(run: Run, sampled: Counter[Answer]) -> Iterator[str]:
    gate = run.gate
    if gate.cache.raw_scores():
        yield (
            "The outputs look like raw scores, which any small change counts against, and by "
            "which features cannot be ranked. To test "
            f"the decision instead, choose {OPTION.threshold}, {OPTION.argmax}, {OPTION.decimals} "
            f"or {OPTION.decide}."
        )
    for failure in NoAnswer:
        if failure in gate.cache.outputs:
            inputs = sum(answer is failure for answer in gate.cache.answers.values())
            said = gate.first_refusal if failure is NoAnswer.REFUSED else None
            yield (
                f"{show(failure)} counts as an output: {inputs:,} of {len(gate.cache.answers):,} "
                f"inputs got it, and {sampled[failure]:,} of {sampled.total():,} unmodified "
                f"samples. {said or ''}"
            ).rstrip()
    yield from gate.warnings()
