"""Each verdict in plain words, and exactly the claim that it has earned."""

from collections.abc import Sequence
from dataclasses import replace

from asyncjunta.reports.model import Guarantee
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.text import count, listing, percent

NOTHING = Guarantee(
    "No verdict. Only confirmed witnesses are listed, and there may be more.", 0, False
)
_PROOF = (
    "Each witness is two inputs that differ only there and get different outputs, so this is a "
    "proof for a deterministic box. A witness does not say how often that matters: it mixes real "
    "inputs, and may never occur."
)


def names_of(run: Run, features: Sequence[int]) -> list[str]:
    return [run.space.name(feature) for feature in sorted(features)]


def too_many(k: int) -> Conclusion:
    reason = f"The box depends on more than {count(k, 'feature')}."
    if k == 0:
        reason = "The box depends on at least one feature."
    claim = f"It depends on at least {count(k + 1, 'feature')}. {_PROOF}"
    return Conclusion("reject", reason, Guarantee(claim, 1.0, True))


def barred(run: Run, why: str) -> Conclusion:
    found = names_of(run, [int(pair.features[0]) for pair in run.findings.pairs])
    reason = (
        f"The box depends on {listing(found)}, which {'is' if len(found) == 1 else 'are'} {why}."
    )
    return Conclusion("reject", reason, Guarantee(_PROOF, 1.0, True))


def enough(run: Run, kept: int, exhaustive: bool, k: int | None, allowed: bool) -> Conclusion:
    """`bisect`'s acceptance, for `kept` features that were named or `allowed`."""
    noun = "allowed feature" if allowed else "named feature"
    which = noun if kept == 1 else count(kept, noun)
    limit = "" if k is None else f" The limit was {k:,}."
    if exhaustive:
        rest = "Every other feature is constant in the data" if kept else "No feature varies"
        rest = "There is no other feature to test" if kept == run.space.size else rest
        claim = f"{rest}, so no value from {run.source.donor} can change the output.{_held(run)}"
        reason = f"The {which} {'is' if kept == 1 else 'are'} all there is to test.{limit}"
        reason = reason if kept else "The data leaves nothing to test."
        return Conclusion("accept", reason, Guarantee(claim, 1.0, True))
    epsilon = run.settings.epsilon
    decide = f"The {which} {'decides' if kept == 1 else 'decide'} the output"
    action = f"keep the {which} of a sample, take all others"
    if not kept:
        decide, action = "The output stays the same", "take all features of a sample"
    if held := getattr(run.space, "held", ()):
        decide = f"With {listing(held)} held, {decide[0].lower()}{decide[1:]}"
    reason = f"{decide} more than {percent(1 - epsilon)} of the time.{limit}"
    claim = (
        f"{_confident(run)}: {action} from {run.source.donor}, and the output changes less than "
        f"{percent(epsilon)} of the time.{_held(run)} A rarely used feature can be missed."
    )
    return Conclusion("accept", reason, Guarantee(claim, 1 - run.settings.delta, True))


def not_seen(run: Run, forbidden: Sequence[int], trials: int) -> Conclusion:
    names, bound = listing(names_of(run, forbidden)), percent(run.settings.epsilon)
    reason = (
        f"Changing {names} never changed the output in {count(trials, 'sample')}, "
        f"so it does so less than {bound} of the time."
    )
    if len(forbidden) == 1:
        action = f"give {names} another of its values in a sample"
        together = ""
    else:
        action = f"give any one of {names} another of its values in a sample"
        together = " The same holds for changing a random two or more of them together."
    claim = (
        f"{_confident(run)}: {action}, and the output changes less than {bound} of the "
        f"time.{together} Rarer use can be missed."
    )
    return Conclusion("accept", reason, Guarantee(claim, 1 - run.settings.delta, True))


def close_to_junta(run: Run, k: int, printed: bool, binarized: bool) -> Conclusion:
    """A block tester's acceptance."""
    subject = "With two values standing for each feature, the box" if binarized else "The box"
    reason = f"{subject} is close to one that depends on at most {count(k, 'feature')}."
    confident = "With the paper's confidence of 2/3, which is not fully proved"
    claim = (
        f"{confident if printed else _confident(run)}: some function of at most "
        f"{count(k, 'feature')} agrees with the box on more than "
        f"{percent(1 - run.settings.epsilon)} of samples."
    )
    if binarized:
        claim += " This speaks only of that two-valued view, not of the real values."
    elif run.space.kind == "table":
        claim += " On a table this says little: a few columns may be enough to tell rows apart."
    confidence = 2 / 3 if printed else 1 - run.settings.delta
    return Conclusion("accept", reason, Guarantee(claim, confidence, not printed))


def if_unchanged(conclusion: Conclusion) -> Conclusion:
    """An acceptance that rests on a journal's answers, of which only some were asked again."""
    claim = conclusion.guarantee.claim
    claim += " This assumes that the box has not changed since the journal was begun."
    return replace(conclusion, guarantee=replace(conclusion.guarantee, claim=claim))


def _confident(run: Run) -> str:
    return f"With {percent(1 - run.settings.delta)} confidence"


def _held(run: Run) -> str:
    held = getattr(run.space, "held", ())
    return f" Held as in each sample, and not tested: {listing(held)}." if held else ""
