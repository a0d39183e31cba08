"""The wording of every verdict, each with exactly the claim that it has earned.

A headline must be safe to quote alone. A claim is two or three sentences, and whatever else a
checker needs, such as counts of trials, goes into its details.
"""

from collections.abc import Sequence
from dataclasses import replace

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.text import count, listing, percent
from asyncjunta.inputs.hooks import Hints, Views
from asyncjunta.inputs.source import TwoValued
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Guarantee
from asyncjunta.reports.view import Nouns
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.forbidden import Change, JointTarget, Target
from asyncjunta.testers.noise.repeats import ALPHA
from asyncjunta.testers.noise.shifts import MOST_SINGLE_VALUES, RANGES, Coverage
from asyncjunta.testers.rate_test import RateTest, Series

_SCOPES_SHOWN = 8
_FEW_NAMES = 4


def _nouns(run: Run) -> Nouns:
    return Nouns(run.oracle.describe(), run.space)


def _sentences(*parts: str) -> str:
    return " ".join(part.strip() for part in parts if part)


def _capitalised(clause: str) -> str:
    return clause[0].upper() + clause[1:]


def _confident(run: Run) -> str:
    return f"With {percent(1 - run.settings.delta)} confidence"


# Rejections by witnesses.


def too_many(run: Run, k: int) -> Conclusion:
    nouns = _nouns(run)
    how_many = f"more than {nouns.count(k)}" if k else f"at least one {nouns.feature}"
    opening = f"It depends on at least {nouns.count(k + 1)}."
    return _by_witnesses(run, how_many, opening)


def barred(run: Run, why: str) -> Conclusion:
    nouns, found = _nouns(run), run.names_of(run.features_found())
    what = f"{nouns.listing(found)}, which {'is' if len(found) == 1 else 'are'}"
    if not found:
        what = f"a block of {nouns.features} that are all"
    return _by_witnesses(run, f"{what} {why}")


def _by_witnesses(run: Run, what: str, opening: str = "") -> Conclusion:
    """The rejection of a box that depends on `what`. `opening` starts the claim."""
    nouns = _nouns(run)
    reason = f"The {nouns.box} depends on {what}."
    limit = (
        "A witness does not say how often that matters: it takes values from "
        f"{run.source.donor}, and may never occur in practice."
    )
    if not run.settings.noisy:
        claim = (
            f"Each witness is two inputs that differ only in what it names and get different "
            f"outputs, so this is a proof for a deterministic {nouns.box}."
        )
        return Conclusion("reject", reason, Guarantee(_sentences(opening, claim, limit), 1.0, True))
    claim = (
        f"Pairs of inputs that differ in one {nouns.feature} were asked many times, and the two "
        "sides got their outputs at different rates. This is statistical evidence, and not a "
        f"proof: an unused {nouns.feature} is named in at most one in {round(1 / ALPHA):,} runs."
    )
    guarantee = Guarantee(_sentences(opening, claim), 1 - ALPHA, False, [limit])
    return Conclusion("reject", f"{reason} The evidence is strong, but statistical.", guarantee)


# Acceptances of a list of features.


def enough(
    run: Run,
    kept: int,
    exhaustive: bool,
    k: int | None,
    adjective: str,
    shifts: Coverage | None = None,
) -> Conclusion:
    """The acceptance of `kept` features, which the `adjective` calls named, chosen, leading or
    allowed. `shifts` are those that a noisy box's trials compared."""
    nouns = _nouns(run)
    which = (
        f"{adjective} {nouns.feature}" if kept == 1 else f"{kept:,} {adjective} {nouns.features}"
    )
    subject = f"the {which}"
    names = run.findings.settings.get("allow", ())
    if adjective == "named":
        names = run.names_of(run.features_found())
    if 0 < len(names) <= _FEW_NAMES:
        subject += f" ({listing([*map(nouns.label, names)])})"
    limit = "" if k is None else f"The limit was {nouns.count(k)}."
    held = ""
    if run.space.held:
        held = f"Held as in each sample, and not tested: {listing(run.space.held)}."
    if exhaustive:
        reason, claim = _nothing_left(run, kept, subject)
        guarantee = Guarantee(_sentences(claim, held), 1.0, True)
        return Conclusion("accept", _sentences(reason, limit), guarantee)

    decide = f"{subject} {'decides' if kept == 1 else 'decide'} the {nouns.box}'s output"
    action = f"keep the {which} of a sample and take all others from {run.source.donor}"
    if mixing := Hints(run.source).mixing:
        action = f"keep {f'the {which}' if kept else 'nothing'} and {mixing}"
    elif not kept:
        action = f"take all {nouns.features} of a sample from {run.source.donor}"
    if not kept:
        decide = f"the {nouns.box}'s output stays the same"
    if run.space.held:
        decide = f"with {listing(run.space.held)} held, {decide}"
    reason = f"{_capitalised(decide)} more than {percent(1 - run.settings.epsilon)} of the time"
    missed = f"A rarely used {nouns.feature} can be missed."
    if shifts and shifts.bounded:
        bound, ranges = _shifts(run, shifts, f"another {nouns.feature}")
        reason += f", its own noise aside, and {bound}"
        alone = listing(run.names_of(shifts.alone))
        alone = (
            alone
            and f" For the rare values of {alone}, each trial changed just one {nouns.feature}."
        )
        missed = _sentences(f"In such trials, {bound}.{alone}", ranges)
    elif run.settings.noisy:
        reason += f", its own noise aside. Other {nouns.features} may still favour an output"
        missed = _shift_not_bounded(f"Other {nouns.features}")
    claim = f"{_confident(run)}: if you {action}, {_changes_less(run)}."
    return _acceptance(
        run,
        _sentences(f"{reason}.", limit),
        _sentences(claim, held, run.own_case.account(), missed),
    )


def _shift_not_bounded(subject: str) -> str:
    return (
        f"{subject} could still make one output more likely for one group: such a shift is not "
        "bounded."
    )


def _nothing_left(run: Run, kept: int, subject: str) -> tuple[str, str]:
    """The headline and the claim where no trial could change anything."""
    feature = _nouns(run).feature
    reason = f"{_capitalised(subject)} {'is' if kept == 1 else 'are'} all there is to test."
    rest = f"Every other {feature} is constant in the data"
    if kept == run.space.size:
        rest = f"There is no other {feature} to test"
    elif not kept:
        reason, rest = "The data leaves nothing to test.", f"No {feature} varies"
    allowed = run.findings.settings.get("allow", ())
    unchanged = [*run.names_of(run.source.constant), *run.space.held]
    if untested := [name for name in unchanged if name not in allowed]:
        reason += f" Constant or held, and so not tested: {listing(untested)}."
    return reason, f"{rest}, so no value from {run.source.donor} can change the output."


def ranked(run: Run, kept: int, exhaustive: bool) -> Conclusion:
    """`rank`'s acceptance of a list of so many features."""
    conclusion = enough(run, kept, exhaustive, None, "leading")
    if not kept:
        return conclusion
    details = [*conclusion.guarantee.details, "No shorter list was certified, but one may exist."]
    return replace(conclusion, guarantee=replace(conclusion.guarantee, details=details))


def _acceptance(run: Run, reason: str, claim: str, details: Sequence[str] = ()) -> Conclusion:
    """An acceptance whose claim holds with confidence 1-δ."""
    tally, details = run.tally, [*details]
    if tally.trials:
        verb = "was" if len(tally.distinct) == 1 else "were"
        moved = "all" if tally.moved == tally.trials else f"{tally.moved:,}"
        guided = run.findings.rate and run.findings.rate.asked is not None
        trials = count(tally.trials, "trial") + (" that were asked" if guided else "")
        details.append(
            f"Of its {trials}, {moved} changed the input, and "
            f"{len(tally.distinct):,} of those {verb} distinct."
        )
    return Conclusion("accept", reason, Guarantee(claim, 1 - run.settings.delta, True, details))


def _changes_less(run: Run) -> str:
    """The bound that an acceptance gives, as a clause."""
    bound = percent(run.settings.epsilon)
    beyond = " beyond how often it changes by asking again" if run.settings.noisy else ""
    return f"the output changes less than {bound} of the time{beyond}"


def _shifts(run: Run, shifts: Coverage, of: str = "") -> tuple[str, str]:
    """The bound on a noisy box's shifts as a clause, and a sentence on its limit if it has one."""
    value, limit = "value", ""
    if shifts.ranges:
        value = "range of values"
        limit = (
            f"A {_nouns(run).feature} with more than {MOST_SINGLE_VALUES} values has {RANGES} "
            "sorted ranges, within which shifts can cancel out."
        )
    between = f"any one {value} of {of} and its others" if of else f"any one {value} and the others"
    if not shifts.complete:
        between += ", as far as they were compared"
    bound = percent(run.settings.epsilon)
    return f"each output's rate shifts by less than {bound} between {between}", limit


# Acceptances of `forbid`.


def never_changed(run: Run, targets: Sequence[Target]) -> Conclusion:
    trials = trials_needed(run.settings.epsilon, run.settings.delta)
    trials *= targets[0].context.stratum_count
    where = " on samples that have it" if any(target.selected for target in targets) else ""
    reason = (
        f"{_changing(run, targets)} never changed the {_nouns(run).box}'s output in "
        f"{count(trials, 'trial')}{where}, so it does so less than "
        f"{percent(run.settings.epsilon)} of the time."
    )
    return _cleared(run, targets, reason, "Rarer use can be missed.")


def bounded(run: Run, targets: Sequence[Target], coverage: Coverage) -> Conclusion:
    """The acceptance of a noisy box."""
    shifts, limit = _shifts(run, coverage)
    reason = (
        f"{_changing(run, targets)} changes the output less than "
        f"{percent(run.settings.epsilon)} of the time beyond the {_nouns(run).box}'s own noise, "
        f"and {shifts}."
    )
    return _cleared(run, targets, reason, _sentences(f"In the same trials, {shifts}.", limit))


def tolerated(run: Run, targets: Sequence[Target]) -> Conclusion:
    nouns = _nouns(run)
    reason = (
        f"{_changing(run, targets)} changes the {nouns.box}'s output less than "
        f"{percent(run.settings.epsilon)} of the time"
    )
    if not run.settings.noisy:
        return _cleared(run, targets, f"{reason}.", "Rarer use is tolerated.")
    reason += ", its own noise aside. It may still favour an output."
    return _cleared(
        run, targets, reason, f"{_shift_not_bounded('It')} Without {OPTION.tolerant} it is."
    )


def note_rare_use(run: Run, test: RateTest, features: str) -> None:
    """An acceptance must not hide that the box was seen to do what the plain check rejects."""
    changes = sum(series.changes for series in test.series)
    if changes and not run.settings.noisy:
        run.gate.notice("rare_use", features=features, trials=count(changes, "trial"))


def _features_of(targets: Sequence[Target]) -> list[int]:
    return list(dict.fromkeys(feature for target in targets for feature in target.features))


def _changing(run: Run, targets: Sequence[Target]) -> str:
    """The subject of a headline, such as 'Changing sex' or 'Removing any one of he and she'."""
    names = run.names_of(_features_of(targets))
    removes = all(run.source.change_of(name).startswith("remove ") for name in names)
    any_of = "any one of " if len(targets) > 1 else ""
    return f"{'Removing' if removes else 'Changing'} {any_of}{_nouns(run).listing(names)}"


def _cleared(run: Run, targets: Sequence[Target], reason: str, limit: str) -> Conclusion:
    """An acceptance of `forbid`, whose claim says what a trial does and ends in `limit`."""
    features = _features_of(targets)
    names = run.names_of(features)
    action = run.source.change_of(names[0] if len(names) == 1 else f"any one of {listing(names)}")
    claim = [f"{_confident(run)}: if you {action}, {_changes_less(run)}."]
    if len(targets) > 1:
        claim.append(
            "The same holds for changing all at once, where a trial picks one of them and takes a "
            "sample that has it."
        )
    elif len(features) > 1:
        claim.append("The same holds for changing a random two or more of them together.")
    scopes = [*dict.fromkeys(filter(None, map(run.source.scope, features)))][:_SCOPES_SHOWN]
    # A data set's scopes count its values and samples. Other kinds' scopes limit the claim.
    is_data = Hints(run.source).about_people or Views(run.source).listed()
    if run.source.single or not is_data:
        claim, scopes = [*claim, *scopes], []
    return _acceptance(run, reason, _sentences(*claim, run.own_case.account(), limit), scopes)


# Tolerant rejections, which rest on a rate and are never proofs.


def changes_too_often(
    run: Run, rejection: Conclusion, series: Series, change: Change
) -> Conclusion:
    """The rejection of a tolerant `forbid`, by the series that makes this change."""
    features = _nouns(run).features
    if isinstance(change.target, JointTarget):
        action = f"change all forbidden {features} at once in a sample that has one of them"
        return _with_rate(run, rejection, series, action)
    what = f"a random two or more of the forbidden {features}"
    what = what if change.feature is None else run.space.name(change.feature)
    return _with_rate(run, rejection, series, run.source.change_of(what))


def allowed_not_enough(run: Run, rejection: Conclusion, series: Series) -> Conclusion:
    """The rejection of a tolerant `allow`."""
    action = f"take all but the allowed {_nouns(run).features} of a sample from {run.source.donor}"
    return _with_rate(run, rejection, series, action)


def best_not_enough(run: Run, kept: Sequence[int], series: Series) -> Conclusion:
    """The rejection of a tolerant `k`. Its rate is one list's, so other features may be enough."""
    nouns, k, donor = _nouns(run), len(kept), run.source.donor
    witnessed = too_many(run, k)
    if not k:
        action = f"take all {nouns.features} of a sample from {donor}"
        return _with_rate(run, witnessed, series, action)
    names = nouns.listing(run.names_of(kept))
    best = f"{nouns.feature} found ({names}) is"
    if k > 1:
        best = f"{nouns.count(k)} found ({names}) are"
    reason = (
        f"The best {best} not enough: with the rest replaced, {_too_often(run, series)}. "
        f"Another choice of {nouns.count(k)} may do better."
    )
    action = f"keep {names} of a sample and take all others from {donor}"
    return replace(_with_rate(run, witnessed, series, action), reason=reason)


def _with_rate(run: Run, rejection: Conclusion, series: Series, action: str) -> Conclusion:
    """A rejection by witnesses, with the rate above ε that makes it a tolerant one. `action` says
    what the series' trials do, as an instruction."""
    nouns, clause, witnessed = _nouns(run), _too_often(run, series), rejection.guarantee
    claim = (
        f"{_confident(run)}: if you {action}, {clause}. That rate is statistical evidence, and not "
        f"a proof. The witnesses establish only that each {nouns.feature} they name is used."
    )
    confidence = witnessed.confidence - run.settings.delta
    guarantee = Guarantee(claim, confidence, False, [witnessed.claim, *witnessed.details])
    return Conclusion("reject", f"{rejection.reason} {_capitalised(clause)}.", guarantee)


def _too_often(run: Run, series: Series) -> str:
    """It names the feature or the stratum, since the rate may be far lower for the rest."""
    where = f"for {series.name}, " if series.name else ""
    beyond = ", its own noise aside" if run.settings.noisy else ""
    return (
        f"{where}the output changes more than {percent(run.settings.epsilon)} of the time{beyond}"
    )


# The block testers.


def probably_too_many(run: Run, k: int, witnesses: int) -> Conclusion:
    nouns, delta = _nouns(run), run.settings.delta
    reason = f"{_confident(run)}, the {nouns.box} depends on more than {nouns.count(k)}."
    claim = (
        f"This rejection is statistical, and not a proof: a deterministic {nouns.box} that depends "
        f"on at most {nouns.count(k)} is rejected like this at most {percent(delta)} of the time. "
        f"The report has {count(witnesses, 'witness', 'witnesses')}, where a proof takes "
        f"{k + 1:,}. Every other tester rejects only with a proof."
    )
    return Conclusion("reject", reason, Guarantee(claim, 1 - delta, False))


def close_to_junta(run: Run, k: int, printed: bool, view: TwoValued) -> Conclusion:
    nouns = _nouns(run)
    subject, caveat = "The", view.caveat
    if view.lossy:
        subject = f"With two values standing for each {nouns.feature}, the"
        caveat = "This speaks only of that two-valued view, not of the real values."
    reason = f"{subject} {nouns.box} is close to one that depends on at most {nouns.count(k)}."
    papers = "With the paper's confidence of 2/3, which is not fully proved"
    claim = (
        f"{papers if printed else _confident(run)}: some function of at most {nouns.count(k)} "
        f"agrees with the {nouns.box} on more than {percent(1 - run.settings.epsilon)} of samples."
    )
    confidence = 2 / 3 if printed else 1 - run.settings.delta
    return Conclusion(
        "accept", reason, Guarantee(_sentences(claim, caveat), confidence, not printed)
    )
