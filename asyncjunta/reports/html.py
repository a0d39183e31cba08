"""A report as one page that needs no script, font or network."""

import shlex
from functools import cache
from typing import Any

import jinja2
from markupsafe import escape

from asyncjunta.core.text import percent, printable
from asyncjunta.core.values import show
from asyncjunta.reports import view
from asyncjunta.reports.model import ReportData

_WITNESSES_IN_FULL = 100


def page(report: ReportData) -> str:
    return _render("page.html", report)


def fragment(report: ReportData) -> str:
    """For a notebook. Its styles apply to itself alone."""
    return _render("report.html", report)


def _render(template: str, report: ReportData) -> str:
    witnesses = report.witnesses[:_WITNESSES_IN_FULL]
    return (
        _templates()
        .get_template(template)
        .render(
            report=report,
            view=view,
            nouns=view.nouns(report),
            chart=view.chart(report),
            witnesses=witnesses,
            command=report.command and shlex.join(report.command),
        )
    )


def _as_text(value: Any) -> Any:
    return value if hasattr(value, "__html__") else escape(printable(str(value)))


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("asyncjunta.reports"),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"show": show, "percent": percent, "number": "{:,}".format}
    return environment
