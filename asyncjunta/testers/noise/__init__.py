"""Testing a box that may answer one input differently. docs/arguments/noise.md has the arguments.

The one assumption is that answers in different requests are independent, given their inputs.
"""
