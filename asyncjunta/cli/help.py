"""A subcommand's help, in a short form and a full one."""

import re
from typing import Any

import click

from asyncjunta.cli.sections import SECTIONS
from asyncjunta.core.options import Option
from asyncjunta.core.spelling import flag

_COLUMN = 24
_END_OF_A_SENTENCE = re.compile(r"(?<=[.?]) ")


class Command(click.Command):
    """`--help` lists the options that most users need, and `--help-all` every one."""

    allow_extra_args = True  # Click's own complaint would repeat them, and one may be a secret.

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
        short: dict[str, list[tuple[str, str]]] = {}
        for title, options in sections.items():
            rows = [(_usage(o), _END_OF_A_SENTENCE.split(o.help)[0]) for o in options if o.common]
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
