"""Holding an acceptance against the witnesses that a journal has from earlier runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asyncjunta.core.purpose import charged_to
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.types import Input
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
    if not (earlier := list(run.gate.earlier_witnesses())):
        return None
    if not (against := question.refuting(run, await _disjoint_pairs(run, earlier))):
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


async def _disjoint_pairs(run: Run, earlier: Sequence[tuple[Input, Input]]) -> list[Pair]:
    """Of the run's pairs and the earlier ones whose answers still differ, as many as fit together.
    The smallest go first, so that a large block does not hide the witnesses inside it."""
    candidates = [*run.findings.pairs]
    candidates += [Pair(run.space.differing(a, b), a, b, None, None) for a, b in earlier]
    pairs, taken = [], set[int]()
    for pair in sorted(candidates, key=lambda each: len(each.features)):
        if not taken.isdisjoint(pair.features.tolist()):
            continue
        if pair not in run.findings.pairs and not run.repeats:
            with charged_to("confirmation"):
                on_a, on_b = await run.ask(np.array([pair.a, pair.b]))
            if on_a == on_b:
                continue
            pair = replace(pair, answer_a=on_a, answer_b=on_b)
        pairs.append(pair)
        taken.update(pair.features.tolist())
    return pairs
