"""What boxes return, brought into one form for every adapter."""

from asyncjunta.outputs.batches import one_each
from asyncjunta.outputs.failures import is_failure
from asyncjunta.outputs.normalising import plain

__all__ = ["is_failure", "one_each", "plain"]
