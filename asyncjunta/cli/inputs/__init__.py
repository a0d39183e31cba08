"""The kinds of input that the command line offers."""

from asyncjunta.cli.inputs import programs, tables

INPUTS = [tables.DATA, *programs.KINDS, tables.BITS, tables.SAMPLER]
