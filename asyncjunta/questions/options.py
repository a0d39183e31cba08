"""The options that belong to one question or another. Each question says which it takes."""

from asyncjunta.core.checks import NameList, OneOf, Switch, Whole
from asyncjunta.core.options import Option, Options
from asyncjunta.questions.testers import TESTERS

CURVE_SAMPLES = 500
FORBID_EPSILON = 0.001
NOISY_FORBID_EPSILON = 0.01


class CheckOptions(Options):
    k = Option(Whole(0), "K", "Does it depend on at most K features?", common=True)
    allow = Option(NameList(), "A,B", "Does it depend on these features only?", common=True)
    forbid = Option(
        NameList(),
        "A,B",
        f"Does it ignore these features? This lowers --epsilon to {FORBID_EPSILON}, or with "
        f"--noisy to {NOISY_FORBID_EPSILON}.",
        common=True,
    )
    tolerant = Option(
        Switch(),
        None,
        "Overlook a use that is rarer than --epsilon.",
        default=False,
        common=True,
    )
    flip_samples = Option(
        Whole(0), "N", "Measure each barred feature that is found on N samples.", default=400
    )
    tester = Option(OneOf(TESTERS), "|".join(TESTERS), "The algorithm for -k.", default="bisect")
    constants = Option(
        OneOf(["tuned", "paper"]),
        "tuned|paper",
        "For zhang and liu: paper takes the printed loop counts.",
        default="tuned",
    )
    binarize = Option(
        Switch(),
        None,
        "For the block testers: let two real values stand for each feature.",
        default=False,
    )


TAKES = {
    "k": {"tolerant", "tester", *(name for tester in TESTERS.values() for name in tester.takes)},
    "allow": {"tolerant", "flip_samples"},
    "forbid": {"tolerant", "flip_samples"},
}
"""For each option that asks a question of `check`, the other options that can go with it."""


class DiscoverOptions(Options):
    curve = Option(
        Switch(),
        None,
        "Also bound the share of decisions that the top k features reproduce.",
        default=False,
    )
    curve_samples = Option(Whole(1), "N", f"Measure the curve on N samples, not {CURVE_SAMPLES}.")
