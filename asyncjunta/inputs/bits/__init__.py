"""Strings of bits."""
