"""Which values of the options file give way to what was typed.

A typed value replaces the file's value for the same option. It also sets aside the file's values
that could not go with it, such as a server's headers when a Python function is typed as the box.
"""

from collections.abc import Iterator, Mapping

from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.boxes import BOXES
from asyncjunta.cli.inputs import INPUTS
from asyncjunta.questions.options import TAKES
from asyncjunta.questions.testers import TESTERS

_CHOICES: list[Mapping[str, set[str]]] = [
    {name: {name, *takes} for name, takes in TAKES.items()},
    {kind.option.name: kind.names for kind in INPUTS},
    {box.option.name: box.names for box in BOXES},
    {name: {name} for name in ("threshold", "argmax", "decimals", "decide")},
]
"""Each maps the options of which a command takes one to all the options that go with that one."""
_CONFLICTS = [({"bias"}, {"sampler"}), *(pair for box in BOXES for pair in box.conflicts)]
_MEANING_DIFFERS = {"output", "output_name", "match"}
"""Several alternatives take these, but a value that was written for one does not suit another."""


def under(typed: Values, filed: Values) -> Values:
    """The typed values, and those of the file that still apply."""
    displaced = {*_other_choices(typed, filed), *_conflicting(typed, filed)}
    return {name: value for name, value in filed.items() if name not in displaced} | typed


def _other_choices(typed: Values, filed: Values) -> Iterator[str]:
    for choices in _CHOICES:
        choice = next((name for name in choices if name in typed), None)
        earlier = next((name for name in choices if name in filed), None)
        # --sampler chooses its own kind of input, but beside the file's bits it only draws them.
        if choice is None or (earlier and choice in choices[earlier] - {earlier}):
            continue
        yield from set().union(*choices.values()) - choices[choice]
        if earlier not in (None, choice):
            yield from choices[choice] & _MEANING_DIFFERS


def _conflicting(typed: Values, filed: Values) -> Iterator[str]:
    for one, other in _CONFLICTS:
        if one & typed.keys():
            yield from other
        if other & typed.keys():
            yield from one
    if tester := TESTERS.get(typed.get("tester", "")):
        yield from {name for each in TESTERS.values() for name in each.takes} - set(tester.takes)
    if typed.get("constants") == "paper":
        yield "delta"
    if "delta" in typed:
        yield "constants"
    if "protocol" in filed and typed.get("protocol") not in (None, filed["protocol"]):
        yield from ("layout", "output_name")
    if typed.get("output") == "status":
        yield "match"
