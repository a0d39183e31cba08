"""Printing and saving what a command found."""

import os
import re
import sys
import tempfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from rich.console import Console, Group, RenderableType

from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.boxes.server import without_credentials
from asyncjunta.cli.flags import options_of
from asyncjunta.core.text import listing
from asyncjunta.core.values import encode
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import FilePath
from asyncjunta.options.spelling import OPTION, flag
from asyncjunta.reports import terminal, view
from asyncjunta.reports.model import Evidence
from asyncjunta.reports.preview import Preview
from asyncjunta.reports.report import Report
from asyncjunta.reports.storage import dumps, is_page, write_atomically
from asyncjunta.reports.terminal import table
from asyncjunta.verification import Verification

_NOT_PART_OF_THE_TEST = {"config", "journal", "json", "report", "witnesses", "verbose"}
_VERIFIED_STYLES = {"verified": "accept", "failed": "reject", "inconclusive": "inconclusive"}
_WIDTH = 100


def check_destinations(command: str, values: Values) -> None:
    """Refuse now what would fail, or destroy an input, after the queries are paid for."""
    paths = [name for name, each in options_of(command).items() if type(each.check) is FilePath]
    used = [values[name] for name in (*paths, "template", "curl", "source") if name in values]
    taken = set(map(os.path.realpath, used))
    for path in map(Path, values.get("report", ())):
        if path.suffix.lower() not in (".json", ".html", ".htm"):
            raise UsageError(
                f"{OPTION.report} must end in .json or .html, which {str(path)!r} does not."
            )
        if os.path.realpath(path) in taken:
            raise UsageError(
                f"{OPTION.report} would overwrite {str(path)!r}, which this command uses."
            )
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise UsageError(f"Cannot write {str(path)!r}. Check that its folder exists.")
    if "witnesses" in values and "program" not in values:
        raise UsageError(
            f"{OPTION.witnesses} is for programs. For other boxes, use {OPTION.report}."
        )
    if "witnesses" in values and Path(values["witnesses"]).is_file():
        raise UsageError(
            f"{OPTION.witnesses} takes a folder, and {values['witnesses']!r} is a file."
        )


def command_line(command: str, values: Values) -> list[str]:
    """A command that repeats the run, with ... where a credential could be."""
    words = ["asyncjunta", command]
    for name, option in options_of(command).items():
        if name not in values or name in {"program", *_NOT_PART_OF_THE_TEST}:
            continue
        if option.check.typed_as is bool:
            words.append(flag(name))
            continue
        for each in values[name] if option.check.repeats else [values[name]]:
            words += [flag(name), without_credentials(name, str(each))]
    return [*words, "--", *values["program"]] if "program" in values else words


def deliver(report: Report, values: Values) -> None:
    """Save the report, and print it even if saving fails."""
    try:
        for path in values.get("report", ()):
            report.save(path)
    except UsageError as error:
        raise UsageError(f"{error}{_rescued(report)}") from None
    finally:
        if "json" in values:
            _emit(report.to_json())
        else:
            _emit(terminal.render(report))


def deliver_preview(preview: Preview, values: Values) -> None:
    _emit(preview.to_json() if "json" in values else preview.render())
    for path in values.get("report", ()):
        write_atomically(path, preview.to_html() if is_page(path) else preview.to_json())


def deliver_verification(result: Verification, values: Values) -> None:
    if "json" in values:
        _emit(dumps(encode(asdict(result))))
        return
    style = terminal.STYLES[_VERIFIED_STYLES[result.verdict]]
    parts: list[RenderableType] = [
        terminal.paragraph(f"{result.verdict.upper()}.", result.reason, style)
    ]
    rows = [
        (
            listing(each.features, 4),
            view.effect(each.output_a, each.output_b) + _counts(each.evidence),
            "yes" if each.replays else "NO",
        )
        for each in result.witnesses
    ]
    if rows:
        parts += ["", table(["Feature", "Outputs now", "Replays"], rows)]
    _emit(Group(*parts))


def _counts(evidence: Evidence | None) -> str:
    if not evidence:
        return ""
    return f" ({evidence.count_a:,} against {evidence.count_b:,} in {evidence.repeats:,})"


def _rescued(report: Report) -> str:
    with suppress(OSError, UsageError):
        spare = Path(tempfile.mkdtemp(prefix="report-")) / "report.json"
        report.save(spare)
        return f" The report is in {str(spare)!r} instead."
    return ""


def _emit(content: RenderableType) -> None:
    """A reader that has gone, as `| head` does, must not change the exit status."""
    if not isinstance(content, str):
        console = Console(highlight=False)
        console.width = min(console.width, _WIDTH) if console.is_terminal else _WIDTH
        with console.capture() as captured:
            console.print(content, crop=False)
        content = re.sub(r" +\n", "\n", captured.get())
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(content.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise UsageError(f"Cannot print the report: {error.strerror}.") from None
