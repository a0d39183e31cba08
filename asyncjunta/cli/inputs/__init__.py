"""The kinds of input that the command line offers."""

from asyncjunta.cli.inputs import programs, tables, texts

INPUTS = [tables.DATA, texts.TEXTS, *programs.KINDS, tables.BITS, tables.SAMPLER]
