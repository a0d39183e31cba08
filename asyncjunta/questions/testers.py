"""The one table of the testers that can answer "at most k features?"."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tester:
    driver: str
    """MODULE:NAME of `async driver(run, options)`, which concludes the run. It is a name, and not
    the function, so that listing the testers in the help imports none of them."""
    takes: tuple[str, ...] = ()
    """The options that it takes besides `k`."""
    two_sided: bool = False
    """Whether it can reject with fewer than k+1 witnesses, and so with less than certainty."""


TESTERS = {
    "bisect": Tester("asyncjunta.questions.at_most:by_bisection"),
    "zhang": Tester("asyncjunta.questions.blocks:by_zhang", ("constants", "binarize")),
    "liu": Tester("asyncjunta.questions.blocks:by_liu", ("constants", "binarize")),
    "bshouty": Tester("asyncjunta.questions.blocks:by_bshouty", ("binarize",), two_sided=True),
}
