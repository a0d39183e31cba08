"""Ordering the features by their votes, and certifying a short list of the leaders."""
