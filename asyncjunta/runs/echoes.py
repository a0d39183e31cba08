"""Pointing out witnesses that only show a box repeating its input."""

from collections.abc import Iterator, Sequence

from asyncjunta.core.text import listing
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.decisions import Rule
from asyncjunta.outputs.echo import echo
from asyncjunta.reports.model import Witness


def about_echoes(witnesses: Sequence[Witness], rule: Rule) -> Iterator[str]:
    """A warning, if any witness's outputs repeat the values in which its inputs differ."""
    # The user's function is for outputs, and must not be given the values of inputs.
    rule = Rule() if rule.decide else rule
    found = [
        (listing(each.features, 3), echo((each.a, each.b), (each.output_a, each.output_b), rule))
        for each in witnesses
    ]
    if not (echoed := [name for name, kind in found if kind]):
        return
    said = f"The output seems to echo the input: it repeats {listing(echoed)}."
    if only := [name for name, kind in found if kind == "only"]:
        said += (
            f" For {listing(only)}, the witness's outputs differ in nothing else, so it does not "
            "show that the decision changes."
        )
    yield f"{said} To test the decision alone, select it with {OPTION.output} or {OPTION.decide}."
