"""The flags of each subcommand, and its help in a short form and a full one."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import click

from asyncjunta.cli.alternatives import Alternative
from asyncjunta.cli.boxes import BOXES
from asyncjunta.cli.inputs import INPUTS
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import FilePath, FilePaths, Switch
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.questions import (
    ONLY_FOR_TRIALS,
    CheckOptions,
    DiscoverOptions,
    ExplainOptions,
)
from asyncjunta.options.settings import Decisions, Limits, Trials
from asyncjunta.options.spelling import flag

Sections: TypeAlias = dict[str, Sequence[Option[Any]]]


class Results(Options):
    report = Option(FilePaths(), "FILE", "Save the report as .json or .html.", common=True)
    json = Option(Switch(), None, "Print the report as JSON, and nothing else, on stdout.")
    config = Option(FilePath(), "FILE", "Read options from this TOML file.")
    verbose = Option(Switch(), None, "Log each request on stderr.", short="-v")


def _boxes(*, without: str = "") -> Sections:
    sections: dict[str, list[Option[Any]]] = {}
    for box in BOXES:
        sections.setdefault(box.title, []).extend(o for o in box.options if o.name != without)
    return {title: list(dict.fromkeys(options)) for title, options in sections.items()}


def _asking(question: type[Options], kinds: Sequence[Alternative] = INPUTS) -> Sections:
    return {
        "Question": question.declared(),
        "Inputs": list(dict.fromkeys(option for kind in kinds for option in kind.options)),
        **_boxes(),
        "Scores to decisions": Decisions.declared(),
        "The test": Trials.declared(),
        "Limits": Limits.declared(),
        "Results": Results.declared(),
    }


SINGLE_INPUTS = [kind for kind in INPUTS if kind.option.name not in ("bits", "sampler")]
"""The kinds of which the user can give one input."""


def _explaining() -> Sections:
    unused = {*ONLY_FOR_TRIALS, "weights", "expect"}
    return {
        title: [option for option in options if option.name not in unused]
        for title, options in _asking(ExplainOptions, SINGLE_INPUTS).items()
    }


SECTIONS: dict[str, Sections] = {
    "check": _asking(CheckOptions),
    "discover": _asking(DiscoverOptions),
    "rank": _asking(Options),
    "explain": _explaining(),
    "preview": _asking(Options),
    "verify": {
        **_boxes(without="witnesses"),
        "The test": [Decisions.decide, Trials.noisy],
        "Limits": Limits.declared(),
        "Results": [Results.json, Results.config, Results.verbose],
    },
    "show": {"Results": [Results.report, Results.json]},
}


def options_of(command: str) -> dict[str, Option[Any]]:
    """What can be typed for a subcommand, by keyword. Kinds of input or of box that declare the
    same keyword share one flag."""
    options: dict[str, Option[Any]] = {}
    for section in SECTIONS[command].values():
        for option in section:
            if option.check.typed_as:
                options.setdefault(option.name, option)
    return options


def parameter(option: Option[Any]) -> click.Option:
    """Its default is None, so that only what the user typed reaches the library."""
    names = [*filter(None, [flag(option.name), option.short]), option.name]
    typed_as = option.check.typed_as
    if typed_as is bool:
        return click.Option(names, is_flag=True, default=None)
    kind = str if typed_as is Path else typed_as
    return click.Option(names, type=kind, multiple=option.check.repeats, default=None)


_COMMON_IN_EXPLAIN = ("lines", "files", "flags", "env", "witnesses")
_COLUMN = 24
_END_OF_A_SENTENCE = re.compile(r"(?<=[.?]) ")


class Command(click.Command):
    """`--help` lists the options that most users need, and `--help-all` every one."""

    allow_extra_args = True  # Click's own complaint would repeat them, and one may be a secret.

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Click keeps only the last value of a flag, so an input could be dropped unnoticed."""
        typed = [each.name for each in self.make_parser(ctx).parse_args([*args])[2]]
        for name in (*(kind.option.name for kind in INPUTS), "against"):
            if typed.count(name) < 2:
                continue
            twice = f"{flag(name)} is given more than once"
            remedy = f"To compare two inputs, give the second to explain as {flag('against')}."
            if self.name == "explain":
                raise UsageError(f"{twice}. {remedy}")
            click.echo(f"Warning: {twice}, and only the last counts. {remedy}", err=True)
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        help_all = click.Option(
            ["--help-all"], is_flag=True, is_eager=True, expose_value=False, callback=_help_all
        )
        return [*super().get_params(ctx), help_all]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections = {
            title: [option for option in options if option.check.typed_as]
            for title, options in SECTIONS[str(self.name)].items()
        }
        if ctx.meta.get("help_all") or len(sections) == 1:
            for title, options in sections.items():
                _write(formatter, title, [(_usage(each), _in_full(each)) for each in options])
            return
        also = _COMMON_IN_EXPLAIN if self.name == "explain" else ()
        short: dict[str, list[tuple[str, str]]] = {}
        for title, options in sections.items():
            common = [each for each in options if each.common or each.name in also]
            rows = [(_usage(each), _END_OF_A_SENTENCE.split(each.help)[0]) for each in common]
            short.setdefault(_short_title(title), []).extend(rows)
        for title, rows in short.items():
            _write(formatter, title, rows)
        formatter.write_paragraph()
        formatter.write_text(f"To see every option, run: asyncjunta {self.name} --help-all")


def _help_all(context: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        context.meta["help_all"] = True
        click.echo(context.get_help())
        context.exit()


def _short_title(title: str) -> str:
    if title.endswith("as the box"):
        return "The box, which is what you test"
    return title if title in ("Question", "Inputs") else "Options"


def _write(formatter: click.HelpFormatter, title: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_COLUMN)


def _usage(option: Option[Any]) -> str:
    if option.name == "program":
        return f"-- {option.metavar}"
    flags = ", ".join(filter(None, [option.short, flag(option.name)]))
    return f"{flags} {option.metavar}" if option.metavar else flags


def _in_full(option: Option[Any]) -> str:
    if option.default is None or option.check.typed_as is bool:
        return option.help
    return f"{option.help} Default: {option.default}."
