"""What boxes return, brought into one form for every adapter."""

from asyncjunta.core.outputs.batches import one_each
from asyncjunta.core.outputs.failures import is_failure
from asyncjunta.core.outputs.normalising import plain

__all__ = ["is_failure", "one_each", "plain"]
