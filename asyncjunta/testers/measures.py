"""A name that has moved."""

from asyncjunta.testers.stats.risk import interval

__all__ = ["interval"]
