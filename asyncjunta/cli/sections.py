"""The options of each subcommand, in the sections that its help shows."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from asyncjunta.cli.boxes import BOXES
from asyncjunta.cli.inputs import INPUTS
from asyncjunta.core.checks import FilePath, FilePaths, Switch
from asyncjunta.core.options import Option, Options
from asyncjunta.core.settings import Decisions, Limits, Trials
from asyncjunta.questions.options import CheckOptions, DiscoverOptions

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


def _asking(question: type[Options]) -> Sections:
    return {
        "Question": question.declared(),
        "Inputs": list(dict.fromkeys(option for kind in INPUTS for option in kind.options)),
        **_boxes(),
        "Scores to decisions": Decisions.declared(),
        "The test": Trials.declared(),
        "Limits": Limits.declared(),
        "Results": Results.declared(),
    }


SECTIONS: dict[str, Sections] = {
    "check": _asking(CheckOptions),
    "discover": _asking(DiscoverOptions),
    "rank": _asking(Options),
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
