"""From a finished or halted run to its report."""

from dataclasses import replace
from typing import Any

import numpy as np

from asyncjunta.core.text import listing
from asyncjunta.core.version import VERSION
from asyncjunta.gate.query import Halt
from asyncjunta.outputs.difference import first_difference
from asyncjunta.reports.model import Evidence, Guarantee, Noise, OutputCount, Rate, Stop, Witness
from asyncjunta.reports.report import Report
from asyncjunta.runs import warnings as notes
from asyncjunta.runs.echoes import about_echoes
from asyncjunta.runs.qualifying import qualified, why_empty
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers import noise
from asyncjunta.testers.base import Pair
from asyncjunta.testers.measures import interval

_OUTPUTS_LISTED = 20
_NO_VERDICT = Guarantee(
    "No verdict. Only confirmed witnesses are listed, and there may be more.", 0, False
)


def summarise(
    run: Run, question: Question, halt: Halt | None, *, seed: int, created: str, seconds: float
) -> Report:
    """The report of a run that finished, or that `halt` ended early."""
    findings, outputs = run.findings, run.gate.cache.outputs
    witnesses, warnings = _witnesses(run), [*run.source.warnings, *findings.warnings]
    if halt and halt.cause == "contradiction":
        if suspects := _features(witnesses):
            warnings.append(f"Seemed to matter before the contradiction: {listing(suspects)}.")
        findings = replace(findings, conclusion=None, ranking=[], rate=None, rates=[])
        witnesses = []
    conclusion = findings.conclusion
    if conclusion and conclusion.verdict == "accept" and halt and halt.cause == "model_changed":
        conclusion = None
    if conclusion and conclusion.verdict == "accept" and (empty := why_empty(run, question)):
        conclusion, halt = None, empty
    if conclusion and halt:
        warnings.append(f"The verdict stands, but what follows it was cut short. {halt}")
    if conclusion:
        conclusion = qualified(run, conclusion, witnesses)
    else:
        conclusion = Conclusion("inconclusive", str(halt), _NO_VERDICT)

    sampled = run.samples.outputs()
    if conclusion.verdict == "accept":
        warnings += notes.weak_acceptance(run, sampled)
    warnings += about_echoes(witnesses, run.gate.rule)
    warnings += question.advice(run, conclusion.verdict)
    warnings += notes.about_answers(run, sampled)
    settings = _settings(run, question, seed)
    version = run.gate.traffic.version
    titles = {"accept": question.title_of_acceptance, "reject": "Rejected"}
    return Report(
        question=question.name,
        asked=question.wording(settings),
        verdict=conclusion.verdict,
        title=titles.get(conclusion.verdict, "Inconclusive"),
        reason=conclusion.reason,
        features=_features(witnesses),
        witnesses=witnesses,
        guarantee=conclusion.guarantee,
        cost=run.gate.cost,
        settings=settings,
        warnings=warnings,
        flips=findings.flips,
        curve=findings.curve,
        ranking=findings.ranking,
        rate=findings.rate,
        rates=findings.rates,
        noise=_noise(run),
        agreement=_agreement(run),
        outputs=[OutputCount(outputs[each], n) for each, n in sampled.most_common(_OUTPUTS_LISTED)],
        stop=_stop(run, halt) if halt else None,
        box=run.oracle.describe() | ({"version": version} if version else {}),
        space=run.space,
        created=created,
        seconds=seconds,
        version=VERSION,
    )


def _settings(run: Run, question: Question, seed: int) -> dict[str, Any]:
    settings = run.settings
    return {
        "epsilon": settings.epsilon,
        "delta": settings.delta,
        "seed": seed,
        "width": run.width,
        "donor": run.source.donor,
        **run.gate.rule.describe(),
        "count_refusals": settings.count_refusals,
        "count_timeouts": bool(run.oracle.count_timeouts),
        **{name: on for name in ("noisy", "per_output", "per") if (on := settings.given.get(name))},
        **question.recorded(),
        **run.findings.settings,
    }


def _features(witnesses: list[Witness]) -> list[str]:
    return [witness.features[0] for witness in witnesses if len(witness.features) == 1]


def _witnesses(run: Run) -> list[Witness]:
    """In the order of the ranking if there is one, and otherwise of the features."""
    pairs = sorted(run.confirmed_pairs(), key=lambda pair: pair.features[0])
    place = {each.feature: at for at, each in enumerate(run.findings.ranking)}
    witnesses = [_witness(run, pair) for pair in pairs]
    return sorted(witnesses, key=lambda witness: place.get(witness.features[0], len(place)))


def _witness(run: Run, pair: Pair) -> Witness:
    space, outputs = run.space, run.gate.cache.outputs
    output_a, output_b = outputs[pair.answer_a], outputs[pair.answer_b]
    witness = Witness(
        run.names_of(pair.features.tolist()),
        space.value(pair.a),
        space.value(pair.b),
        output_a,
        output_b,
        failure=run.is_failure(output_a) or run.is_failure(output_b),
        difference=first_difference(output_a, output_b, run.oracle.in_full),
        evidence=Evidence(*pair.counts) if pair.counts else None,
        pooled_with=[(space.value(each.a), space.value(each.b)) for each in pair.pooled_with],
    )
    if (distances := run.source.distances(np.array([pair.a, pair.b]))) is None:
        return witness
    if distances.min() > 0:
        return replace(witness, distance=int(distances.min()))
    return replace(witness, distance=0, real="a" if distances[0] == 0 else "b")


def _stop(run: Run, halt: Halt) -> Stop:
    return Stop(halt.cause, None if halt.x is None else run.space.value(halt.x), [*halt.outputs])


def _noise(run: Run) -> Noise | None:
    if not run.repeats:
        return None
    return Noise(run.repeats.self_disagreement, run.repeats.trials, noise.ALPHA)


def _agreement(run: Run) -> Rate | None:
    if not (agreement := run.samples.agreement()):
        return None
    agreed, compared, stratum = agreement
    low, high = interval(agreed, compared, run.settings.delta)
    return Rate(agreed / compared, low, high, compared, stratum)
