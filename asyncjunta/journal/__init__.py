"""Keeping a run's answers in a file, and continuing from them."""
