"""Every option of the command line, in the sections that `--help` shows.

An option is named after the library's keyword for it, and None stands for the library's default.
"""

from typing import Any, TypeAlias

import click

Values: TypeAlias = dict[str, Any]
PATH = click.Path(readable=False)


def _option(names: str, metavar: str | None, help: str, **more: Any) -> click.Option:
    if metavar is None:
        more["is_flag"] = True
    return click.Option(names.split(), metavar=metavar, help=help, default=None, **more)


def _choice(name: str, choices: str, help: str) -> click.Option:
    return _option(name, choices, help, type=click.Choice(choices.split("|")))


# fmt: off
QUESTION = [
    _option("-k", "K", "Does it depend on at most K features?", type=int),
    _option("--allow", "A,B", "Does it depend on these features only?", multiple=True),
    _option("--forbid", "A,B", "Does it ignore these features?", multiple=True),
    _option("--flip-samples", "N", "Measure each barred feature found on N samples. Default: 400.", type=int),
    _choice("--tester", "bisect|zhang|liu", "The algorithm. Default: bisect, the cheapest."),
    _choice("--constants", "tuned|paper", "For zhang and liu: paper runs the printed loop counts."),
    _option("--binarize", None, "For zhang and liu: let two real values stand for each feature."),
]
CURVE = [
    _option("--curve", None, "Also bound the share of decisions that the top k features reproduce."),
    _option("--curve-samples", "N", "Measure the curve on N samples. Default: 500.", type=int),
]
INPUTS = [
    _option("--data", "FILE", "Rows: CSV, TSV, Parquet, JSON Lines, JSON or xlsx.", type=PATH),
    _option("--bits", "N", "Strings of N bits.", type=int),
    _option("--bytes", "PATH", "The bytes of a file, or of the files in a folder.", type=PATH),
    _option("--flags", "FILE", "Flags to switch on and off, one per line.", type=PATH),
    _option("--env", "FILE", "Variables to set and unset, one NAME=value per line.", type=PATH),
    _option("--sampler", "MODULE:NAME", "Your function(count, rng): rows, or with --bits, bits."),
    _option("--drop", "A,B", "Columns not to send, such as labels and ids.", multiple=True),
    _option("--hold", "A,B", "Columns to send as they are in each row, untested.", multiple=True),
    _option("--group", "NAME=A,B|PREFIX", "Columns that move together and count once.", multiple=True),
    _option("--weights", "COLUMN", "The column that says how likely each row is."),
    _option("--bias", "P", "The chance that a bit is 1. Default: 0.5.", type=float),
    _option("--chunk", "N", "Make every N bytes one feature.", type=int),
]
READING = [
    _option("--encoding", "NAME", "The file's encoding, such as cp1252."),
    _option("--delimiter", "CHAR", "What separates the cells."),
    _option("--decimal", "CHAR", "The decimal mark."),
    _option("--thousands", "CHAR", "The thousands separator."),
    _option("--header-row", "N", "The row with the column names, from 1; 0 if there is none.", type=int),
    _option("--sheet", "NAME", "The sheet of a workbook."),
    _option("--text", "A,B", "Columns to keep as text.", multiple=True),
    _option("--missing", "WORD", "A spelling of 'missing', such as NA.", multiple=True),
]
BOX = [
    _option("--url", "URL", "A model server."),
    _option("--python", "MODULE:NAME", "A function, or an object with predict, in this folder."),
    _option("--output", "WHAT", "A JMESPath into a reply; or a program's status, stdout or stderr."),
    _option("--timeout", "SECONDS", "For one request or run. Default: 60 for a server, 10 for a program.", type=float),
    _option("--unbatched", None, "The Python function takes one input, not a batch."),
    _option("--dask", "ADDRESS", "Run the function or program on this Dask scheduler's workers."),
]
SERVER = [
    _choice("--protocol", "instances|mlflow|v2", "Default: instances."),
    _choice("--layout", "objects|lists|columns|tensor", "How the protocol arranges rows."),
    _option("--template", "FILE|JSON", "The request for any other API, with {{rows}} or {{row}}."),
    _option("--output-name", "NAME", "The output tensor to ask a v2 model for."),
    _option("--header -H", "'NAME: VALUE'", "${VAR} is read from the environment.", multiple=True),
    _option("--auth", "MODULE:NAME", "Your function(request), which returns headers for it."),
    _option("--proxy", "URL", "Default: HTTP_PROXY or HTTPS_PROXY."),
    _option("--ca-file", "FILE", "The certificate of a private CA.", type=PATH),
    _option("--max-request-bytes", "N", "Split larger batches. Default: 1400000.", type=int),
    _option("--max-reply-bytes", "N", "Default: 64 MiB.", type=int),
]
PROGRAM = [
    _option("--match", "REGEX", "The output is this expression's match, or its groups."),
    _option("--output-file", "NAME", "The output is this file, which the program writes."),
    _option("--input-name", "NAME", "The name of {}. Default: input, with the samples' ending."),
    _option("--persistent", None, "Keep workers alive: a JSON line in, a line out."),
    _option("--count-timeouts", None, "A timeout is an output, not an error."),
    _option("--max-output-bytes", "N", "Default: 16 MiB.", type=int),
]
DECIDE = [_option("--decide", "MODULE:NAME", "Your function from an output to a decision.")]
DECISIONS = [
    _option("--threshold", "T", "The decision is 1 for a score of T or more, else 0.", type=float),
    _option("--argmax", None, "The decision is the class with the highest score."),
    _option("--decimals", "N", "Round scores to N decimals.", type=int),
    *DECIDE,
    _option("--count-refusals", None, "A refused input is an output, not the end of the run."),
]
TEST = [
    _option("--epsilon", "E", "Ignore what changes the output less often than this. Default: 0.05, or 0.001 with --forbid.", type=float),
    _option("--delta", "D", "The chance of accepting wrongly. Default: 0.05.", type=float),
    _option("--seed", "N", "Repeat a run. Default: a new one, which is reported.", type=int),
    _option("--width", "N", "Queries outstanding: 1 spends the fewest, more is faster. Default: 256, or 8 without batches.", type=int),
    _option("--journal", "FILE", "Keep every answer here, and continue from it.", type=PATH),
]
TRANSPORT = [
    _option("--concurrency", "N", "Requests at once. Default: 8; 1 for Python; a program per core.", type=int),
    _option("--batch-size", "N", "Inputs in one request. Default: 256.", type=int),
    _option("--rate", "R", "Requests a second, at most.", type=float),
    _option("--retries", "N", "For each failed request. Default: 12.", type=int),
    _option("--max-queries", "N", "Never send more inputs than this.", type=int),
    _option("--deadline", "SECONDS", "Stop after this long.", type=float),
]
JSON = [_option("--json", None, "Print the report as JSON, and nothing else, on stdout.")]
REPORT = [_option("--report", "FILE", "Save the report as .json or .html.", type=PATH, multiple=True)]
WITNESSES = [_option("--witnesses", "FOLDER", "For a program: write each witness as two files, and reproduce.sh.", type=PATH)]
GENERAL = [
    _option("--config", "FILE", "Read options from this TOML file.", type=PATH),
    _option("--verbose -v", None, "Log each request on stderr."),
]
# fmt: on

_BOXES = {"Box (or -- PROGRAM ARG...)": BOX, "Servers": SERVER, "Programs": PROGRAM}
_RUN = {
    "Inputs": INPUTS,
    "Reading files": READING,
    **_BOXES,
    "Scores to decisions": DECISIONS,
    "The test": TEST,
    "Limits": TRANSPORT,
    "Results": JSON + REPORT + WITNESSES + GENERAL,
}
SECTIONS = {
    "check": {"Question": QUESTION, **_RUN},
    "discover": {"Question": CURVE, **_RUN},
    "verify": {**_BOXES, "Limits": TRANSPORT, "Results": DECIDE + JSON + GENERAL},
    "show": {"Results": JSON + REPORT},
}


def flag(option: click.Parameter) -> str:
    return option.opts[0]


def given(values: Values, options: list[click.Option]) -> Values:
    """The values that the user gave for these options."""
    return {name: values[name] for option in options if (name := str(option.name)) in values}
