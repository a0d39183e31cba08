"""One input as the parts that `explain` can take out of it, or take from a second input."""
