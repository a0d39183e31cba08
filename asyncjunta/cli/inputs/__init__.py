"""The kinds of input that the command line offers."""

from asyncjunta.cli.inputs import data, programs

INPUTS = [data.DATA, data.TEXTS, *data.ARRAYS, *programs.KINDS, data.BITS, data.SAMPLER]
