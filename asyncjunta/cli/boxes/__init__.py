"""The kinds of box that the command line offers."""

from asyncjunta.cli.boxes import program, python, server

BOXES = [server.CURL, server.SERVER, *python.KINDS, program.PROGRAM]
