"""Ways to reach a black box."""
