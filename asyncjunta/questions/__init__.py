"""The questions that can be asked of a box. Each drives a tester and words its own claim."""
