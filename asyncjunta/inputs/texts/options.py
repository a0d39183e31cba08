"""The options of `Texts`."""

from asyncjunta.core.checks import FilePath, Function, Text
from asyncjunta.core.options import Option, Options
from asyncjunta.inputs.table.options import RoleOptions


class TextOptions(Options):
    texts = Option(FilePath(), "PATH", "Texts: a file of lines, a table, or a folder.", common=True)
    column = Option(Text(), "NAME", "The column of a table that has the texts.")
    groups = RoleOptions.groups
    tokenizer = Option(Function(), "MODULE:NAME", "Your function(text) that lists a text's words.")
