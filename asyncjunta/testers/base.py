"""Names that have moved."""

from asyncjunta.core.chance import trials_needed
from asyncjunta.testers.context import Ask, Pair, Sample, Undecided

__all__ = ["Ask", "Pair", "Sample", "Undecided", "trials_needed"]
