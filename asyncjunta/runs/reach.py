"""How far an acceptance reaches. Few rows or one dominant output make it say less than it seems."""

import math

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.text import count
from asyncjunta.inputs.hooks import Hints, Views
from asyncjunta.inputs.source import Source
from asyncjunta.reports.view import brief, roughly
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run
from asyncjunta.testers.stats.risk import upper_bound

_WELL_KEPT = 0.85
_DOMINANT = 3
"""An output dominates if all the others together are rarer than this many times ε."""


def population(source: Source) -> tuple[int, float] | None:
    """If the samples come from a list: its length, and how many equally likely ones it is worth."""
    if not (listed := Views(source).listed()):
        return None
    size, _, weights = listed
    return size, size if weights is None else float(weights.sum() ** 2 / (weights**2).sum())


def within_the_data(run: Run, question: Question, reason: str) -> tuple[str, str | None]:
    """The headline, led by the number of rows if they are too few to carry it over to new ones.
    In that case, also a sentence for the claim."""
    if run.source.single:
        return reason, None
    needed = trials_needed(run.settings.epsilon, run.settings.delta)
    noun = "row" if Hints(run.source).about_people else "sample"
    sources = [run.source]
    if question.name == "forbid":
        sources = [run.source.holding(feature) for feature in question.barred(run)]
    sizes = [*filter(None, map(population, sources))]
    size, worth = min(sizes, key=lambda each: each[1], default=(needed, needed))
    caveat = None
    if worth < needed:
        if all(source is run.source for source in sources):
            reason = f"On the {count(size, noun)} given, {reason[0].lower()}{reason[1:]}"
            few = f"That bound is for these {noun}s only"
        else:
            few = f"That bound is only for the {count(size, noun)} that had it"
            if len(set(sizes)) > 1:
                few = f"That bound is only for the {noun}s given, and {size:,} had the rarest one"
        supported = _supports(run, question, worth, needed)
        reason += f" {few}: for new {noun}s like them, {supported}."
        caveat = f"This is about {count(size, noun)} only; for new ones {supported}."
    # Far fewer different samples than trials means that a stratum has run out of rows.
    group, distinct = run.samples.smallest_group(run.settings.per_output) or ("", needed)
    if distinct < min(worth, needed / 2):
        reason += (
            f" But {group} had only {count(distinct, noun)}: for new ones like that, "
            f"{_supports(run, question, distinct, needed)}."
        )
    return reason, caveat


def _supports(run: Run, question: Question, rows: float, trials: int) -> str:
    """Clean trials on n different rows bound the rate for new rows by about 3/n. Where a rate of ε
    is let through, so many of the rows may change too."""
    epsilon, delta = run.settings.epsilon, run.settings.delta
    if question.tolerant or run.settings.noisy:
        bound = upper_bound(math.ceil(epsilon * rows - 0.5), math.ceil(rows), delta)
    else:
        different = rows * (1 - (1 - 1 / rows) ** trials)
        bound = 1 - delta ** (1 / different)
    if bound > 0.5:
        return "the output could change most of the time"
    return f"the output could change up to about {100 * bound:.2g}% of the time"


def imbalance(run: Run) -> str | None:
    """A sentence for the headline, if a bound over all samples could hide the loss of an output."""
    sampled, epsilon = run.samples.outputs(), run.settings.epsilon
    if run.settings.per_output or run.source.single or len(sampled) < 2 or run.raw_scores():
        return None
    if (conclusion := run.findings.conclusion) and conclusion.guarantee.confidence == 1:
        return None  # Nothing was left to change, so no output can be lost.
    ((commonest, times),) = sampled.most_common(1)
    rate, always = times / sampled.total(), brief(run.gate.decisions[commonest])
    trivial = f"always answering {always} would already score {roughly(rate)}"
    dominates = rate >= max(1 - _DOMINANT * epsilon, _WELL_KEPT)
    worst = min(run.findings.retention, key=lambda each: each.kept, default=None)
    if worst and worst.kept < _WELL_KEPT:
        lost = (
            f"of the samples that get {brief(worst.output)}, only about {roughly(worst.kept)} "
            "still do when the rest is replaced"
        )
        return f"But {trivial}, and {lost}." if dominates else f"But {lost}."
    # A rare output's retention rests on a few trials, so a high estimate does not clear it.
    if not (dominates and run.control.has_real_data()):
        return None
    return f"But {trivial}, so this says little about the other outputs."
