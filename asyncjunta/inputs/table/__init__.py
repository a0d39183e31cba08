"""Rows of named, typed columns."""
