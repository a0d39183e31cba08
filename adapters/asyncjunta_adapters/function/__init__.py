"""A Python function or model as the box."""
