"""The verdicts that several questions share, each with exactly the claim that it has earned."""

from asyncjunta.core.text import count, listing, percent
from asyncjunta.reports.model import Guarantee
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers import noise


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
        f"that any named feature is unused is at most one in {round(1 / noise.ALPHA):,}."
    )
    return Guarantee(f"{opening}{claim} {limit}", 1 - noise.ALPHA, False)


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
