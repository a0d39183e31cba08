"""Distributions: where samples and donors come from."""
