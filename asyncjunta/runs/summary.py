"""From a finished or halted run to its report."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from asyncjunta.core.text import count, listing
from asyncjunta.core.version import VERSION
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import Hints
from asyncjunta.outputs.difference import first_difference
from asyncjunta.reports.model import Evidence, Guarantee, Noise, OutputCount, Rate, Stop, Witness
from asyncjunta.reports.report import Report
from asyncjunta.reports.view import Nouns
from asyncjunta.runs import associations, reach
from asyncjunta.runs.diagnoses import Diagnosed
from asyncjunta.runs.judging import judge
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.context import Pair
from asyncjunta.testers.noise.repeats import ALPHA
from asyncjunta.testers.stats.risk import interval

_OUTPUTS_LISTED = 20
_NO_VERDICT = Guarantee(
    "No verdict. Only confirmed witnesses are listed, and there may be more.", 0, False
)
_PROXIES = (
    "A model that does not read a column can still rely on proxies for it, such as a postcode for "
    "race. This test does not rule that out."
)
_INDEPENDENT = (
    "This assumes that answers in different requests are independent, which a cache would break."
)


def summarise(
    run: Run, question: Question, halt: Halt | None, *, seed: int, created: str, seconds: float
) -> Report:
    """The report of a run that finished, or that `halt` ended early."""
    findings, outputs = run.findings, run.gate.decisions
    witnesses, warnings = _witnesses(run), [*run.source.warnings, *findings.warnings]
    if halt and halt.cause == "contradiction":
        if suspects := _features(witnesses):
            warnings.append(f"Seemed to matter before the contradiction: {listing(suspects)}.")
        findings = replace(findings, ranking=[], rate=None, rates=[], baseline=None)
        witnesses = []
    judgement = judge(run, question, halt, witnesses)
    conclusion, halt, exchange = judgement.conclusion, judgement.halt, judgement.exchange
    if conclusion and halt:
        warnings.append(f"The verdict stands, but what follows it was cut short. {halt}")
    if conclusion:
        conclusion = _qualified(run, question, conclusion, witnesses, judgement.diagnoses)
    else:
        conclusion = Conclusion("inconclusive", str(halt), _NO_VERDICT)
    openings = [each.opening for each in judgement.diagnoses if each.opening]
    conclusion = replace(conclusion, reason=" ".join([*openings, conclusion.reason]))
    if exchange and not (halt or judgement.doubts):
        exchange = replace(exchange, sent=None, stderr="")  # No row is stored without a reason.
    warnings += judgement.warnings
    sampled = run.samples.outputs()
    settings = _settings(run, question, seed)
    version = run.gate.version
    titles = {"accept": question.title_of_acceptance, "reject": "Rejected"}
    accepted, nouns = conclusion.verdict == "accept", Nouns(run.oracle.describe(), run.space)
    cleared = question.barred(run) if accepted and question.name == "forbid" else ()
    associated = associations.of_forbidden(run, cleared) if cleared else []
    report = Report(
        question=question.name,
        asked=question.wording(settings | {"nouns": nouns}),
        verdict=conclusion.verdict,
        title=titles.get(conclusion.verdict, "Inconclusive"),
        reason=" ".join(filter(None, [conclusion.reason, associations.headline(associated)])),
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
        doubts=judgement.doubts,
        exchange=exchange,
        baseline=findings.baseline,
        retention=findings.retention if accepted else [],
        associations=associated,
    )
    return question.amend(run, report)


def _qualified(
    run: Run,
    question: Question,
    conclusion: Conclusion,
    witnesses: Sequence[Witness],
    diagnoses: Sequence[Diagnosed],
) -> Conclusion:
    """The conclusion, with what its headline and its claim must add to be quoted safely."""
    accepted = conclusion.verdict == "accept"
    headline: list[str | None] = [conclusion.reason]
    claim: list[str | None] = [conclusion.guarantee.claim]
    details = [*conclusion.guarantee.details]
    if accepted:
        reason = " ".join(filter(None, [conclusion.reason, run.strata.headline]))
        headline = [reason]
        if question.draws_samples and conclusion.guarantee.confidence < 1:  # It is a bound.
            reason, few_rows = reach.within_the_data(run, question, reason)
            headline = [reason, reach.imbalance(run)]
            claim.append(few_rows)
        claim += [*run.strata.sentences, *run.source.caveats]
        if question.bars_features and Hints(run.source).about_people:
            details.append(_PROXIES)
        details += filter(None, [run.gate.bound_on_other_models()])
    if (rate := run.findings.rate) and rate.asked is not None:
        claim.append(
            f"A stand-in chose which {rate.asked:,} of {count(rate.trials, 'trial')} to ask, and "
            "this holds however wrong its guesses were."
        )
        details.append("Each trial that was asked is weighted by its chance of being asked.")
    if run.repeats:
        claim.append(_INDEPENDENT)
    claim += run.gate.caveats(accepted)
    headline += [each.headline for each in diagnoses]
    # Where the input as given fails, a witness with a failure shows a cure and not a breakage.
    explained = not question.draws_samples or any(d.code == "given_input_fails" for d in diagnoses)
    failing = [listing(witness.features, 3) for witness in witnesses if witness.failure]
    if failing and not explained:
        headline.append(
            f"For {listing(failing, 4)}, one side of the witness is a refusal or a failure, and "
            "not another result."
        )
    guarantee = replace(conclusion.guarantee, claim=" ".join(filter(None, claim)), details=details)
    return Conclusion(conclusion.verdict, " ".join(filter(None, headline)), guarantee)


def _settings(run: Run, question: Question, seed: int) -> dict[str, Any]:
    settings = run.settings
    return {
        "epsilon": settings.epsilon,
        "delta": settings.delta,
        "seed": seed,
        "width": run.width,
        "donor": run.source.donor,
        **run.rule.describe(),
        **({"output": found["path"]} if (found := run.gate.signs().get("decision_found")) else {}),
        "count_refusals": settings.count_refusals,
        "count_timeouts": bool(run.oracle.count_timeouts),
        **{
            name: on
            for name in ("noisy", "strict", "per_output", "per")
            if (on := settings.given.get(name))
        },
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
    space, outputs = run.space, run.gate.decisions
    output_a, output_b = outputs[pair.answer_a], outputs[pair.answer_b]
    witness = Witness(
        run.names_of(pair.features.tolist()),
        space.value(pair.a),
        space.value(pair.b),
        output_a,
        output_b,
        failure=run.is_failure(output_a) or run.is_failure(output_b),
        failing=_failing(run.is_failure(output_a), run.is_failure(output_b)),
        difference=first_difference(output_a, output_b, run.oracle.in_full),
        evidence=Evidence(*pair.counts) if pair.counts else None,
        pooled_with=[(space.value(each.a), space.value(each.b)) for each in pair.pooled_with],
    )
    if (distances := Hints(run.source).distances(np.array([pair.a, pair.b]))) is None:
        return witness
    if distances.min() > 0:
        return replace(witness, distance=int(distances.min()))
    return replace(witness, distance=0, real="a" if distances[0] == 0 else "b")


def _failing(a: bool, b: bool) -> Literal["a", "b", "both"] | None:
    if a and b:
        return "both"
    if a or b:
        return "a" if a else "b"
    return None


def _stop(run: Run, halt: Halt) -> Stop:
    return Stop(halt.cause, None if halt.x is None else run.space.value(halt.x), [*halt.outputs])


def _noise(run: Run) -> Noise | None:
    if not run.repeats:
        return None
    return Noise(run.repeats.self_disagreement, run.repeats.trials, ALPHA)


def _agreement(run: Run) -> Rate | None:
    if not (agreement := run.samples.agreement()):
        return None
    agreed, compared, stratum = agreement
    low, high = interval(agreed, compared, run.settings.delta)
    return Rate(agreed / compared, low, high, compared, stratum)
