"""From a finished or halted run to its report."""

from collections import Counter
from dataclasses import replace

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing, percent
from asyncjunta.core.types import Answer
from asyncjunta.core.values import NoAnswer
from asyncjunta.core.version import VERSION
from asyncjunta.gate.query import Halt
from asyncjunta.questions.question import Question
from asyncjunta.questions.run import Conclusion, Run
from asyncjunta.reports.model import Guarantee, OutputCount, Stop, Witness
from asyncjunta.reports.report import Report
from asyncjunta.runs.warnings import about_answers, weak_acceptance
from asyncjunta.testers.base import Pair

_OUTPUTS_LISTED = 20
_NO_VERDICT = Guarantee(
    "No verdict. Only confirmed witnesses are listed, and there may be more.", 0, False
)


def summarise(
    run: Run, question: Question, halt: Halt | None, *, seed: int, created: str, seconds: float
) -> Report:
    """The report of a run that finished, or that `halt` ended early."""
    findings, outputs = run.findings, run.gate.cache.outputs
    sampled = run.sample_outputs()
    conclusion, warnings = findings.conclusion, [*run.source.warnings, *findings.warnings]
    contradicted = halt is not None and halt.cause == "contradiction"
    if conclusion and conclusion.verdict == "accept" and not contradicted:
        unanswered = _unanswered(sampled, run.settings.epsilon)
        if diagnosis := len(outputs) == 1 and run.oracle.diagnose(*outputs.values()):
            if question.bars_features:
                unanswered = Halt("unanswered", diagnosis)
            else:
                warnings.append(diagnosis)
        if unanswered:
            conclusion, halt = None, unanswered

    pairs = [pair for pair in findings.pairs if run.gate.confirmed(pair.a, pair.b)]
    witnesses = [_witness(run, pair) for pair in sorted(pairs, key=lambda p: p.features[0])]
    place = {each.feature: at for at, each in enumerate(findings.ranking)}
    witnesses.sort(key=lambda witness: place.get(witness.features[0], len(place)))
    features = [w.features[0] for w in witnesses if len(w.features) == 1]
    if contradicted:
        if features:
            warnings.append(f"Seemed to matter before the contradiction: {listing(features)}.")
        conclusion, witnesses, features = None, [], []
    if conclusion and halt:
        warnings.append(f"The verdict stands, but what follows it was cut short. {halt}")
    conclusion = conclusion or Conclusion("inconclusive", str(halt), _NO_VERDICT)

    guarantee = conclusion.guarantee
    if conclusion.verdict == "accept":
        warnings += weak_acceptance(run, sampled)
        if assumption := run.gate.assumption():
            guarantee = replace(guarantee, claim=f"{guarantee.claim} {assumption}")
    warnings += about_answers(run, sampled)
    settings = {
        "epsilon": run.settings.epsilon,
        "delta": run.settings.delta,
        "seed": seed,
        "width": run.width,
        "donor": run.source.donor,
        **run.gate.rule.describe(),
        "count_refusals": run.settings.count_refusals,
        "count_timeouts": bool(run.oracle.count_timeouts),
        **question.recorded(),
        **findings.settings,
    }
    titles = {"accept": question.title_of_acceptance, "reject": "Rejected"}
    return Report(
        question=question.name,
        asked=question.wording(settings),
        verdict=conclusion.verdict,
        title=titles.get(conclusion.verdict, "Inconclusive"),
        reason=conclusion.reason,
        features=features,
        witnesses=witnesses,
        guarantee=guarantee,
        cost=run.gate.cost,
        settings=settings,
        warnings=warnings,
        flips=findings.flips,
        curve=findings.curve,
        ranking=[] if contradicted else findings.ranking,
        rate=None if contradicted else findings.rate,
        rates=[] if contradicted else findings.rates,
        outputs=[OutputCount(outputs[each], n) for each, n in sampled.most_common(_OUTPUTS_LISTED)],
        stop=_stop(run, halt) if halt else None,
        box=run.oracle.describe(),
        space=run.space,
        created=created,
        seconds=seconds,
        version=VERSION,
    )


def _stop(run: Run, halt: Halt) -> Stop:
    return Stop(halt.cause, None if halt.x is None else run.space.value(halt.x), [*halt.outputs])


def _witness(run: Run, pair: Pair) -> Witness:
    space, outputs = run.space, run.gate.cache.outputs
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
        f"That reaches {OPTION.epsilon} ({percent(epsilon)}), so the run cannot accept.",
    )
