"""Texts, whose features are words."""
