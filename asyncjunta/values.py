"""The path from which adapters written for the first release import `NoAnswer`."""

from asyncjunta.core.values import NoAnswer

__all__ = ["NoAnswer"]
