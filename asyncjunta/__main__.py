"""`python -m asyncjunta`."""

from asyncjunta.cli import run

run()
