"""Holding an acceptance against the witnesses that a journal has from earlier runs."""

import numpy as np

from asyncjunta.core.purpose import charged_to
from asyncjunta.core.spelling import OPTION
from asyncjunta.gate.query import Halt
from asyncjunta.questions.findings import Conclusion
from asyncjunta.questions.question import Question
from asyncjunta.questions.run import Run
from asyncjunta.testers.base import Pair


async def objection(question: Question, run: Run) -> Conclusion | None:
    """A rejection, if the run's own witnesses and the journal's together make one.

    Such a witness may have been found for another question, or with another seed. An acceptance
    beside it would be true as a bound, but would hide what is known.
    """
    pairs = await _with_earlier(run)
    if len(pairs) == len(run.findings.pairs) or not (against := question.refuting(run, pairs)):
        return None
    if run.repeats:
        raise Halt(
            "journal",
            "The trials were clean, but the journal holds evidence against this question from an "
            f"earlier run. Finish that run, or name a new {OPTION.journal}.",
        )
    run.keep_pairs(against)
    run.findings.warnings.append(
        "This run's own trials were clean. The rejection rests on what an earlier run of the "
        "journal found."
    )
    return question.rejection(run)


async def _with_earlier(run: Run) -> list[Pair]:
    """The run's pairs, and the journal's on other features whose answers still differ."""
    pairs = list(run.findings.pairs)
    taken = {feature for pair in pairs for feature in pair.features.tolist()}
    earlier = [(run.space.differing(a, b), a, b) for a, b in run.gate.earlier_witnesses()]
    for features, a, b in sorted(earlier, key=lambda each: len(each[0])):
        if taken.isdisjoint(features.tolist()):
            with charged_to("confirmation"):
                on_a, on_b = await run.ask(np.array([a, b]))
            if run.repeats or on_a != on_b:
                pairs.append(Pair(features, a, b, on_a, on_b))
                taken.update(features.tolist())
    return pairs
