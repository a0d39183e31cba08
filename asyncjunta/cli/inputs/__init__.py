"""The kinds of input that the command line offers."""

from asyncjunta.cli.inputs import arrays, programs, tables, texts

INPUTS = [tables.DATA, texts.TEXTS, *arrays.KINDS, *programs.KINDS, tables.BITS, tables.SAMPLER]
