"""The user's own case: the one input that was really given, beside those that are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

from asyncjunta.core.types import Input


@dataclass(frozen=True)
class Original:
    """An input as the user gave it, and what to change its features to.

    Each of `mild` and `harsh` is a whole input, from which one feature is taken at a time.
    """

    x: Input
    name: str
    """What a claim calls it, such as 'the file as it is'."""
    mild: Sequence[Input]
    """The changes that are likeliest to leave the box working. The first differs from `x` in
    every feature."""
    harsh: Sequence[Input] = ()
    """Changes for the features that the mild ones did not show to matter."""
    others: Sequence[Input] = ()
    """More inputs that people really use and a random draw hardly ever gives, such as no flags."""
    change: str = "changed"
    """What the first mild change does to a feature, as a past participle."""
    ordered: bool = False
    """Whether features that matter tend to lie side by side, as a file's bytes do."""
