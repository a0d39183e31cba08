"""The wording of every verdict, each with exactly the claim that it has earned."""

from collections.abc import Sequence
from dataclasses import replace

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.text import count, listing, percent
from asyncjunta.inputs.source import TwoValued
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Guarantee
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.forbidden import Change, Target
from asyncjunta.testers.noise.repeats import ALPHA
from asyncjunta.testers.noise.shifts import MOST_SINGLE_VALUES, RANGES, Bands
from asyncjunta.testers.rate_test import RateTest, Series

_SCOPES_SHOWN = 8


def too_many(run: Run, k: int) -> Conclusion:
    reason = f"The box depends on more than {count(k, 'feature')}."
    if k == 0:
        reason = "The box depends on at least one feature."
    return Conclusion(
        "reject", reason, by_witnesses(run, f"It depends on at least {count(k + 1, 'feature')}. ")
    )


def barred(run: Run, why: str) -> Conclusion:
    found = run.names_of(run.features_found())
    reason = (
        f"The box depends on {listing(found)}, which {'is' if len(found) == 1 else 'are'} {why}."
    )
    if not found:
        reason = f"The box depends on a block of features that are all {why}."
    return Conclusion("reject", reason, by_witnesses(run))


def by_witnesses(run: Run, opening: str = "") -> Guarantee:
    """What witnesses earn. `opening` starts the claim, and ends in a space."""
    limit = (
        "A witness does not say how often that matters: it takes values from "
        f"{run.source.donor}, and may never occur in practice."
    )
    if not run.settings.noisy:
        claim = (
            "Each witness is two inputs that differ only there and get different outputs, so this "
            "is a proof for a deterministic box."
        )
        return Guarantee(f"{opening}{claim} {limit}", 1.0, True)
    claim = (
        "Pairs of inputs that differ only there were asked many times, and the two sides' outputs "
        "were shown to "
        "be distributed differently. This is statistical evidence, and not a proof: the chance "
        f"that any named feature is unused is at most one in {round(1 / ALPHA):,}."
    )
    return Guarantee(f"{opening}{claim} {limit}", 1 - ALPHA, False)


def enough(run: Run, kept: int, exhaustive: bool, k: int | None, adjective: str) -> Conclusion:
    """`bisect`'s acceptance of `kept` features, which the `adjective` calls named or allowed."""
    noun = f"{adjective} feature"
    which = noun if kept == 1 else count(kept, noun)
    limit = "" if k is None else f" The limit was {k:,}."
    if exhaustive:
        rest = "Every other feature is constant in the data" if kept else "No feature varies"
        rest = "There is no other feature to test" if kept == run.space.size else rest
        claim = f"{rest}, so no value from {run.source.donor} can change the output.{held(run)}"
        reason = f"The {which} {'is' if kept == 1 else 'are'} all there is to test."
        reason = reason if kept else "The data leaves nothing to test."
        untested = [*run.names_of(run.source.constant), *run.space.held]
        if untested := [
            name for name in untested if name not in run.findings.settings.get("allow", ())
        ]:
            reason += f" Constant or held, and so not tested: {listing(untested)}."
        reason += limit
        return Conclusion("accept", reason, Guarantee(claim, 1.0, True))
    epsilon = run.settings.epsilon
    decide = f"The {which} {'decides' if kept == 1 else 'decide'} the output"
    action = f"keep the {which} of a sample, take all others"
    if not kept:
        decide, action = "The output stays the same", "take all features of a sample"
    if run.space.held:
        decide = f"With {listing(run.space.held)} held, {decide[0].lower()}{decide[1:]}"
    but = ", its own noise aside" if run.settings.noisy else ""
    reason = f"{decide} more than {percent(1 - epsilon)} of the time{but}.{limit}"
    claim = (
        f"{confident(run)}: {action} from {run.source.donor}, and {changes_less(run)}."
        f"{held(run)}{tried(run)}{run.own_case.account()} A rarely used feature can be missed."
    )
    return acceptance(run, reason, claim)


def acceptance(run: Run, reason: str, claim: str) -> Conclusion:
    """An acceptance whose claim holds with confidence 1-δ."""
    return Conclusion("accept", reason, Guarantee(claim, 1 - run.settings.delta, True))


def confident(run: Run) -> str:
    return f"With {percent(1 - run.settings.delta)} confidence"


def held(run: Run) -> str:
    """A sentence, after a space, on the columns that were not tested, if there are any."""
    if not run.space.held:
        return ""
    return f" Held as in each sample, and not tested: {listing(run.space.held)}."


def changes_less(run: Run) -> str:
    """The bound that an acceptance gives, as a clause."""
    bound = percent(run.settings.epsilon)
    beyond = " beyond how often it changes by asking again" if run.settings.noisy else ""
    return f"the output changes less than {bound} of the time{beyond}"


def tried(run: Run) -> str:
    """A sentence, after a space, on how much the trials behind an acceptance really tried."""
    tally = run.tally
    if not tally.trials:
        return ""
    verb = "was" if len(tally.distinct) == 1 else "were"
    moved = "all" if tally.moved == tally.trials else f"{tally.moved:,}"
    return (
        f" Of its {count(tally.trials, 'trial')}, {moved} changed the input, and "
        f"{len(tally.distinct):,} of those {verb} distinct."
    )


def _features_of(targets: Sequence[Target]) -> list[int]:
    return [feature for target in targets for feature in target.features]


def _action(run: Run, targets: Sequence[Target]) -> str:
    """What a trial does, as an instruction."""
    names = run.names_of(_features_of(targets))
    return run.source.change_of(names[0] if len(names) == 1 else f"any one of {listing(names)}")


def _what_was_tried(run: Run, targets: Sequence[Target]) -> str:
    """Sentences, each after a space, on changes made together and on the values that were tried."""
    said = []
    if len(targets) == 1 and len(targets[0].features) > 1:
        said.append("The same holds for changing a random two or more of them together.")
    elif len(targets) > 1:
        said.append("They were not changed together.")
    scopes = (run.source.scope(feature) for feature in _features_of(targets))
    said += list(dict.fromkeys(filter(None, scopes)))[:_SCOPES_SHOWN]
    return "".join(f" {sentence}" for sentence in said) + run.own_case.account()


def _names(run: Run, targets: Sequence[Target]) -> str:
    """Features that have different samples are never changed together."""
    names = listing(run.names_of(_features_of(targets)))
    return names if len(targets) == 1 else f"any one of {names}"


def never_changed(run: Run, targets: Sequence[Target]) -> Conclusion:
    trials = trials_needed(run.settings.epsilon, run.settings.delta)
    that_have_it = " that have it" if any(target.selected for target in targets) else ""
    reason = (
        f"Changing {_names(run, targets)} never changed the output in "
        f"{count(trials * targets[0].context.stratum_count, 'sample')}{that_have_it}, "
        "so it does so less than "
        f"{percent(run.settings.epsilon)} of the time."
    )
    claim = (
        f"{confident(run)}: {_action(run, targets)}, and {changes_less(run)}."
        f"{_what_was_tried(run, targets)}{tried(run)} Rarer use can be missed."
    )
    return acceptance(run, reason, claim)


def bounded(run: Run, bands: Sequence[Bands], targets: Sequence[Target]) -> Conclusion:
    bound = percent(run.settings.epsilon)
    between, ranges = "any one value and the others", ""
    if not all(each.single_values for each in bands):
        between = "any one range of values and the others"
        ranges = (
            f" A feature with more than {MOST_SINGLE_VALUES} values has {RANGES} sorted ranges, "
            "within which shifts can cancel out."
        )
    shifts = f"each output's rate shifts by less than {bound} between {between}"
    reason = (
        f"Changing {_names(run, targets)} changes the output less than {bound} of the time beyond "
        f"the box's own noise, and {shifts}."
    )
    claim = (
        f"{confident(run)}: {_action(run, targets)}, and {changes_less(run)}."
        f"{_what_was_tried(run, targets)} Also, on the same samples, {shifts}.{ranges}"
        f"{tried(run)} Smaller effects can be missed."
    )
    return acceptance(run, reason, claim)


def tolerated(run: Run, targets: Sequence[Target]) -> Conclusion:
    names = run.names_of(sorted(_features_of(targets)))
    any_of = "any of " if len(names) > 1 else ""
    reason = f"If {any_of}{listing(names)} is changed, {changes_less(run)}."
    claim = (
        f"{confident(run)}: {_action(run, targets)}, and {changes_less(run)}."
        f"{_what_was_tried(run, targets)}{tried(run)} Rarer use is tolerated."
    )
    if run.settings.noisy:
        claim += (
            " A shift in an output's rate is not bounded, and can be much larger. Without "
            f"{OPTION.tolerant} it is."
        )
    return acceptance(run, reason, claim)


def _with_rate(run: Run, rejection: Conclusion, series: Series, action: str) -> Conclusion:
    """A rejection by witnesses, with the rate above ε that makes it a tolerant one. `action` says
    what the series' trials do, as an instruction."""
    clause, witnessed = _too_often(run, series), rejection.guarantee
    reason = f"{rejection.reason} {clause[0].upper()}{clause[1:]}."
    claim = f"{confident(run)}: {action}, and {clause}. {witnessed.claim}"
    confidence = witnessed.confidence - run.settings.delta
    return Conclusion("reject", reason, Guarantee(claim, confidence, False))


def _too_often(run: Run, series: Series) -> str:
    """It names the feature or the stratum, since the rate may be far lower for the rest."""
    where = f"for {series.name}, " if series.name else ""
    beyond = ", its own noise aside" if run.settings.noisy else ""
    return (
        f"{where}the output changes more than {percent(run.settings.epsilon)} of the time{beyond}"
    )


def note_rare_use(run: Run, test: RateTest, features: str) -> None:
    """An acceptance must not hide that the box was seen to do what the plain check rejects."""
    changes = round(sum(series.test.total for series in test.series))
    if changes and not run.settings.noisy:
        run.findings.warnings.append(
            f"The box does use {features}: they changed the output in {count(changes, 'trial')}. "
            f"For a witness, leave out {OPTION.tolerant}."
        )


def changes_too_often(
    run: Run, rejection: Conclusion, series: Series, change: Change
) -> Conclusion:
    """The rejection of a tolerant `forbid`, by the series that makes this change."""
    what = "a random two or more of the forbidden features"
    what = what if change.feature is None else run.space.name(change.feature)
    return _with_rate(run, rejection, series, run.source.change_of(what))


def allowed_not_enough(run: Run, rejection: Conclusion, series: Series) -> Conclusion:
    """The rejection of a tolerant `allow`."""
    action = f"take all but the allowed features of a sample from {run.source.donor}"
    return _with_rate(run, rejection, series, action)


def ranked(run: Run, kept: int, exhaustive: bool) -> Conclusion:
    """`rank`'s acceptance of a list of so many features."""
    conclusion = enough(run, kept, exhaustive, None, "leading")
    if not kept:
        return conclusion
    claim = f"{conclusion.guarantee.claim} No shorter list was certified, but one may exist."
    return replace(conclusion, guarantee=replace(conclusion.guarantee, claim=claim))


def best_not_enough(run: Run, kept: Sequence[int], series: Series) -> Conclusion:
    """The rejection of a tolerant `k`. Its rate is one list's, so other features may be enough."""
    k, donor = len(kept), run.source.donor
    witnessed = too_many(run, k)
    if not k:
        action = f"take all features of a sample from {donor}"
        return _with_rate(run, witnessed, series, action)
    best = "The best feature found is" if k == 1 else f"The best {k:,} features found are"
    reason = f"{best} not enough: {_too_often(run, series)}."
    action = f"keep {listing(run.names_of(kept))} of a sample, take all others from {donor}"
    guarantee = _with_rate(run, witnessed, series, action).guarantee
    claim = f"{guarantee.claim} Another choice of {count(k, 'feature')} may do better."
    return Conclusion("reject", reason, replace(guarantee, claim=claim))


def probably_too_many(run: Run, k: int, witnesses: int) -> Conclusion:
    features, delta = count(k, "feature"), run.settings.delta
    reason = f"{confident(run)}, the box depends on more than {features}."
    claim = (
        f"This rejection is statistical, and not a proof: a deterministic box that depends on at "
        f"most {features} is rejected like this at most {percent(delta)} of the time. The report "
        f"has {count(witnesses, 'witness', 'witnesses')}, where a proof takes {k + 1:,}. Every "
        "other tester rejects only with a proof."
    )
    return Conclusion("reject", reason, Guarantee(claim, 1 - delta, False))


def close_to_junta(run: Run, k: int, printed: bool, view: TwoValued) -> Conclusion:
    subject = "With two values standing for each feature, the box" if view.lossy else "The box"
    reason = f"{subject} is close to one that depends on at most {count(k, 'feature')}."
    papers = "With the paper's confidence of 2/3, which is not fully proved"
    claim = (
        f"{papers if printed else confident(run)}: some function of at most "
        f"{count(k, 'feature')} agrees with the box on more than "
        f"{percent(1 - run.settings.epsilon)} of samples."
    )
    if view.lossy:
        claim += " This speaks only of that two-valued view, not of the real values."
    elif view.caveat:
        claim += f" {view.caveat}"
    confidence = 2 / 3 if printed else 1 - run.settings.delta
    return Conclusion("accept", reason, Guarantee(claim, confidence, not printed))
