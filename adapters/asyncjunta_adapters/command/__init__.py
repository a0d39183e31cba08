"""A program as the box."""
