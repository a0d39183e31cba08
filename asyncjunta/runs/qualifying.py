"""What every verdict is held against, whatever the question: did the run test anything?"""

from collections.abc import Sequence
from dataclasses import replace

from asyncjunta.core.text import count, listing, percent, shorten
from asyncjunta.core.values import NoAnswer, show
from asyncjunta.gate.query import Halt
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Witness
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Conclusion, Run


def why_empty(run: Run, question: Question) -> Halt | None:
    """Why an acceptance would say nothing, if it would. Two failures are equal outputs, so enough
    of them make every trial clean."""
    outputs, epsilon = run.gate.cache.outputs, run.settings.epsilon
    if question.bars_features and (diagnosis := diagnosed(run)):
        return Halt("unanswered", diagnosis)
    for stratum, sampled in run.samples.outputs_by_stratum().items():
        samples = f"unmodified samples with {stratum}" if stratum else "unmodified samples"
        refused = sum(sampled[failure] for failure in NoAnswer)
        if refused and refused >= epsilon * sampled.total():
            return Halt(
                "unanswered",
                f"The box refused or timed out on {refused:,} of {sampled.total():,} {samples}. "
                f"That reaches {OPTION.epsilon} ({percent(epsilon)}), so the run cannot accept.",
            )
        given = [outputs[answer] for answer in sampled]
        if question.bars_features and given and all(map(run.is_failure, given)):
            return Halt(
                "unanswered",
                f"The box gave no real output for any of {sampled.total():,} {samples}, only "
                f"{shorten(show(given[0]), 120)}. So nothing was tested. "
                + (run.source.refusal_hint() or "Check that it gets its inputs as it expects."),
            )
    if question.bars_features and run.tally.trials and not run.tally.moved:
        return Halt(
            "untested",
            f"None of {count(run.tally.trials, 'trial')} changed anything in its input, so nothing "
            "was tested: the barred features hardly vary among the samples. Use samples in which "
            f"they do, or name them with {OPTION.forbid}.",
        )
    return None


def never_varied(run: Run) -> bool:
    """Whether several inputs were asked, and all got one output."""
    return len(run.gate.cache.outputs) == 1 and len(run.gate.cache.answers) > 1


def diagnosed(run: Run) -> str | None:
    """What the oracle suspects of a box that gave one output for everything."""
    outputs = run.gate.cache.outputs
    return run.oracle.diagnose(*outputs.values()) if len(outputs) == 1 else None


def qualified(run: Run, conclusion: Conclusion, witnesses: Sequence[Witness]) -> Conclusion:
    """The conclusion, with what its headline and its claim must add to be quoted safely."""
    headline: list[str | None] = [conclusion.reason]
    claim: list[str | None] = [conclusion.guarantee.claim]
    outputs = run.gate.cache.outputs
    if conclusion.verdict == "accept":
        headline.append(run.strata.headline)
        if never_varied(run):
            always = shorten(show(*outputs.values()), 60)
            headline.append(f"But the output never varied at all: it was always {always}.")
        claim += [*run.strata.sentences, *run.source.caveats]
        if run.repeats:
            claim.append("This assumes that answers in different requests are independent.")
        claim += [run.gate.traffic.bound(), run.gate.assumption()]
    elif run.repeats:  # Other witnesses are asked again, but a noisy box's evidence is not.
        claim.append(run.gate.assumption())
    if run.gate.cache.raw_scores():
        headline.append("But it gives raw scores, so even the smallest change counted.")
    if failing := [listing(witness.features, 3) for witness in witnesses if witness.failure]:
        headline.append(
            f"For {listing(failing, 4)}, one side of the witness is a refusal or a failure, and "
            "not another result."
        )
    guarantee = replace(conclusion.guarantee, claim=" ".join(filter(None, claim)))
    return Conclusion(conclusion.verdict, " ".join(filter(None, headline)), guarantee)
