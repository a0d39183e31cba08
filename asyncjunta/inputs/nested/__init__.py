"""Nested records, such as logged JSON requests."""
