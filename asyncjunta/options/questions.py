"""The options that belong to one question or another. Each question says which it takes."""

from dataclasses import dataclass

from asyncjunta.options.checks import FilePath, NameList, OneOf, Switch, Whole
from asyncjunta.options.declarations import Option, Options


@dataclass(frozen=True)
class Tester:
    """What the options must know of a tester for `k`. `questions/at_most.py` has its driver."""

    takes: tuple[str, ...] = ()
    """The options that it takes besides `k`."""
    two_sided: bool = False
    """Whether it can reject with fewer than k+1 witnesses, and so with less than certainty."""


TESTERS = {
    "bisect": Tester(),
    "zhang": Tester(("constants", "binarize")),
    "liu": Tester(("constants", "binarize")),
    "bshouty": Tester(("binarize",), two_sided=True),
}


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
    tester = Option(
        OneOf(TESTERS),
        "|".join(TESTERS),
        "The algorithm for -k.",
        default="bisect",
        excludes={
            name: [option for option in ("constants", "binarize") if option not in tester.takes]
            for name, tester in TESTERS.items()
        },
    )
    constants = Option(
        OneOf(["tuned", "paper"]),
        "tuned|paper",
        "For zhang and liu: paper takes the printed loop counts.",
        default="tuned",
        excludes={"paper": ["delta"]},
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
        "Also bound the fraction of decisions that the top k features reproduce.",
        default=False,
    )
    curve_samples = Option(Whole(1), "N", f"Measure the curve on N samples, not {CURVE_SAMPLES}.")


class ExplainOptions(Options):
    against = Option(
        FilePath(),
        "PATH",
        "A second input of the same kind, with another output. The parts are then the differences.",
        common=True,
    )


ONLY_FOR_TRIALS = {"epsilon", "delta", "per_output", "per", "noisy"}
"""The shared options that `explain` does not take."""
