"""The questions that `bisect` and its relatives answer."""

from collections.abc import Sequence
from dataclasses import replace

from asyncjunta.errors import UsageError
from asyncjunta.names import Names, look_up
from asyncjunta.reports.model import CurvePoint, Flip
from asyncjunta.runs import claims
from asyncjunta.runs.run import Run
from asyncjunta.testers.barred import find_barred
from asyncjunta.testers.base import trials_needed
from asyncjunta.testers.bisect import bisect
from asyncjunta.testers.measures import count_flips, fidelity, interval, upper_bound
from asyncjunta.text import listing

CURVE_SAMPLES = 500
PROXIES = (
    "A box that does not read a feature can still rely on proxies for it, such as a postcode "
    "for race. This test does not rule that out."
)


async def at_most(run: Run, k: int | None) -> None:
    _expect(run, queries_a_trial=2)
    outcome = await bisect(run.lab, k=k, epsilon=run.settings.epsilon, delta=run.settings.delta)
    if k is not None and len(outcome.pairs) > k:
        await run.conclude(claims.too_many(k))
    else:
        kept = len(outcome.pairs)
        await run.conclude(claims.enough(run, kept, outcome.exhaustive, k, allowed=False))


async def discover(run: Run, curve_samples: int) -> None:
    await at_most(run, None)
    if not curve_samples:
        return
    run.announce(stage="measuring the curve")
    features = sorted(int(pair.features[0]) for pair in run.findings.pairs)
    order, changes = await fidelity(run.lab, features, curve_samples)
    await run.vouch()
    risk = run.settings.delta / len(changes)
    run.findings.curve = [
        CurvePoint(
            k=k,
            added=run.space.name(order[k - 1]) if k else None,
            reproduced=curve_samples - changed,
            samples=curve_samples,
            at_least=1 - upper_bound(changed, curve_samples, risk),
        )
        for k, changed in enumerate(changes)
    ]


async def allow(run: Run, names: Names, flip_samples: int) -> None:
    allowed = _find(run, "allow", names)
    run.findings.warnings.append(PROXIES)
    _expect(run, queries_a_trial=2)
    epsilon, delta = run.settings.epsilon, run.settings.delta
    outcome = await bisect(run.lab, k=0, epsilon=epsilon, delta=delta, given=allowed)
    if outcome.pairs:
        await run.conclude(claims.barred(run, "not allowed"))
        await _measure_flips(run, flip_samples)
    else:
        await run.conclude(claims.enough(run, len(allowed), outcome.exhaustive, None, allowed=True))


async def forbid(run: Run, names: Names, flip_samples: int) -> None:
    """Goes on after a rejection, so that the report names every forbidden feature in use."""
    forbidden = unseen = _find(run, "forbid", names)
    if not forbidden:
        raise UsageError("`forbid` names no feature.")
    if constant := [feature for feature in forbidden if not run.source.varies(feature)]:
        raise UsageError(
            f"Cannot test `forbid` on {listing(claims.names_of(run, constant))}: it has one value "
            "in all the data, so there is nothing to change it to. Add rows with other values."
        )
    run.findings.warnings.append(PROXIES)
    trials = left = _expect(run, queries_a_trial=len(forbidden) + 1 + (len(forbidden) > 1))
    lab = replace(run.lab, advance=lambda done, _: run.lab.advance(trials - left + done, trials))
    while unseen and left:
        found, left = await find_barred(lab, run.change, unseen, left)
        if found:
            run.hold([*run.findings.pairs, *found])
            await run.conclude(claims.barred(run, "forbidden"))
            run.announce(stage="testing")
            unseen = [f for f in unseen if all(f != pair.features[0] for pair in found)]
    if unseen == forbidden:
        await run.conclude(claims.not_seen(run, forbidden, trials))
        return
    if unseen:
        run.findings.warnings.append(claims.not_seen(run, unseen, trials).reason)
    await _measure_flips(run, flip_samples)


async def _measure_flips(run: Run, samples: int) -> None:
    found = sorted(int(pair.features[0]) for pair in run.findings.pairs)
    features = [feature for feature in found if run.source.varies(feature)]
    if not (features and samples):
        return
    run.announce(stage="measuring flip rates")
    counts = await count_flips(run.lab, run.change, features, samples)
    await run.vouch()
    run.findings.flips = [
        Flip(name, flips, samples, *interval(flips, samples, run.settings.delta))
        for name, flips in zip(claims.names_of(run, features), counts, strict=True)
    ]


def _find(run: Run, question: str, names: Names) -> Sequence[int]:
    """The features that were named. The report lists them one by one."""

    def find(name: str) -> Sequence[int]:
        try:
            return run.space.select(name)
        except UsageError:
            if name not in run.source.dropped:
                raise
        raise UsageError(f"The column {name!r} is not sent to the box, so it is not tested.")

    features = sorted({feature for found in look_up(names, find) for feature in found})
    run.findings.settings[question] = claims.names_of(run, features)
    return features


def _expect(run: Run, queries_a_trial: int) -> int:
    """Announce the least that an acceptance costs, and return the trials it takes."""
    trials = trials_needed(run.settings.epsilon, run.settings.delta)
    run.announce(expected=trials * queries_a_trial)
    return trials
