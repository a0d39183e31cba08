"""The witnesses that a journal's runs have found, whatever question they were asked."""

from collections.abc import Iterator

from asyncjunta.core.types import Input
from asyncjunta.inputs.space import Space
from asyncjunta.journal.file import Journal

_PREFIX = "witness:"


def remember(journal: Journal, space: Space, a: Input, b: Input) -> None:
    name = f"{_PREFIX}{space.digest(a).hex()}:{space.digest(b).hex()}"
    if name not in journal.meta:
        journal.note(**{name: [space.dump(space.value(x)) for x in (a, b)]})


def remembered(journal: Journal, space: Space) -> Iterator[tuple[Input, Input]]:
    for name, sides in list(journal.meta.items()):
        if name.startswith(_PREFIX):
            a, b = (space.code(space.load(side)) for side in sides)
            yield a, b
