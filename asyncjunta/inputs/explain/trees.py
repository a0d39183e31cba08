"""The keys of one JSON document or two, and the differences between two folders."""

import copy
import json
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import PurePosixPath
from typing import Any, Self

from asyncjunta.core import values
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.explain.parts import ABSENT, OTHER, OWN, PartsSpace, Places, aligned
from asyncjunta.inputs.naming import spell
from asyncjunta.inputs.programs.files import FileSpace
from asyncjunta.inputs.space import Member
from asyncjunta.inputs.table.nested_space import MAX_DEPTH, MAX_PLACES, Mark, Path

_NOTHING = Mark.ABSENT
"""What a document has at a place that it lacks."""
_LONGEST_LINE = 200


@dataclass(frozen=True)
class _Leaf:
    own: Any
    other: Any
    feature: int | None
    """None if it stays as this document has it."""

    def build(self, codes: Sequence[int]) -> Any:
        chosen = self.own if self.feature is None or codes[self.feature] == OWN else self.other
        return copy.deepcopy(chosen) if isinstance(chosen, dict | list) else chosen


@dataclass(frozen=True)
class _Branch:
    """An object, or without `keys` a list. Unless it is `in_both`, it goes with its last leaf."""

    keys: Sequence[str] | None
    children: Sequence["_Leaf | _Branch"]
    in_both: bool

    def build(self, codes: Sequence[int]) -> Any:
        built = [child.build(codes) for child in self.children]
        kept: Any = [each for each in built if each is not _NOTHING]
        if self.keys is not None:
            kept = {
                k: each for k, each in zip(self.keys, built, strict=True) if each is not _NOTHING
            }
        return kept if kept or self.in_both else _NOTHING


class DocumentSpace(PartsSpace):
    """A feature is a leaf in which two documents differ, named by its path. A document that stands
    alone differs from an empty one. Objects go by key, and lists of two lengths are aligned.

    `held` names the leaves that stay as they are in this document.
    """

    kind = "parts of a document"
    noun = ("key", "keys")
    suffix = ".json"

    def __init__(self, own: Any, other: Any, held: Sequence[str] = ()) -> None:
        if not _shape(own) or _shape(own) is not _shape(other):
            raise UsageError("The two documents must both be objects, or both be lists.")
        self._own, self._other, self.held = own, other, list(held)
        self._held = set(held)
        self._leaves: dict[str, _Leaf] = {}
        self.paths: dict[str, Path] = {}
        self._root = self._merged(own, other, "", ())
        self._names = list(self._leaves)
        super().__init__(len(self._names))

    def _merged(self, own: Any, other: Any, name: str, path: Path) -> _Leaf | _Branch:
        if len(path) > MAX_DEPTH or len(self.paths) > MAX_PLACES:
            raise UsageError(
                f"A document may have {MAX_PLACES:,} keys and items, in {MAX_DEPTH} levels."
            )
        present = [each for each in (own, other) if each is not _NOTHING]
        shape, in_both = _shape(present[0]), len(present) == 2
        if shape and _shape(present[-1]) is shape and (in_both or present[0]):
            own, other = (shape() if each is _NOTHING else each for each in (own, other))
            inner = _keys(own, other) if shape is dict else _items(own, other)
            children = [self._merged(a, b, name + spelt, (*path, at)) for at, spelt, a, b in inner]
            return _Branch([*{**own, **other}] if shape is dict else None, children, in_both)
        name = name.removeprefix(".")
        self.paths[name] = path
        if name in self._held or (in_both and values.identity(own) == values.identity(other)):
            return _Leaf(own, other, None)
        self._leaves[name] = _Leaf(own, other, len(self._leaves))
        return self._leaves[name]

    def name(self, feature: int) -> str:
        return self._names[feature]

    def build(self, x: Input) -> Any:
        return self._root.build(x.tolist())

    def show(self, value: Any, feature: int) -> str:
        leaf = self._leaves[self.name(feature)]
        chosen = leaf.own if self.code(value)[feature] == OWN else leaf.other
        return ABSENT if chosen is _NOTHING else _as_json(chosen)

    def show_input(self, value: Any) -> str:
        text = _as_json(value)
        if len(text) <= _LONGEST_LINE:
            return text
        return shorten(json.dumps(values.wire(value), ensure_ascii=False, indent=2), 2000)

    def contents(self) -> dict[str, Any]:
        documents = [values.encode(each, exact=True) for each in (self._own, self._other)]
        return {"documents": documents, "held": self.held}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        own, other = map(values.decode, description["documents"])
        return cls(own, other, description["held"])


def _shape(value: Any) -> type | None:
    return next((each for each in (dict, list) if isinstance(value, each)), None)


def _keys(own: Mapping[Any, Any], other: Mapping[Any, Any]) -> Iterator[tuple[Any, str, Any, Any]]:
    """Each step down from two objects, how a name spells it, and what each object has there."""
    for key in {**own, **other}:
        if not isinstance(key, str):
            raise UsageError(f"The document has the key {key!r}, but keys must be text.")
        spelt = spell(("_", key)).removeprefix("_")
        yield key, spelt, own.get(key, _NOTHING), other.get(key, _NOTHING)


def _items(own: Sequence[Any], other: Sequence[Any]) -> Iterator[tuple[Any, str, Any, Any]]:
    """The same for two lists."""
    places: Iterable[Places] = zip_longest(range(len(own)), range(len(other)))
    if own and other and len(own) != len(other):
        places = aligned(([*map(_as_json, own)], [*map(_as_json, other)]))
    for i, j in places:
        theirs = _NOTHING if j is None else other[j]
        if i is None:
            yield j, f"[{j} of the other]", _NOTHING, theirs
        else:
            yield i, f"[{i}]", own[i], theirs


def _as_json(value: Any) -> str:
    return json.dumps(values.wire(value), ensure_ascii=False)


class FolderSpace(PartsSpace):
    """A feature is a path at which two folders differ, in content or in permissions, or one of
    `groups` of paths. A subfolder that only one has goes with the last thing in it.

    A function gets a dict from paths to bytes, as it does for one folder.
    """

    kind = "parts of a folder"
    noun = ("file", "files")

    def __init__(self, own: FileSpace, other: FileSpace, groups: Mapping[str, str]) -> None:
        """`groups` gives the name of the group for each path that is in one."""
        self._spaces, self._groups = (own, other), dict(groups)
        mine, theirs = ({each.path: each for each in side.members} for side in (own, other))
        self._folders = {
            path: each for path, each in [*theirs.items(), *mine.items()] if _is_folder(each)
        }
        files = {path for side in (mine, theirs) for path in side if not _is_folder(side[path])}
        parents = [{str(PurePosixPath(path).parent) for path in side} for side in (mine, theirs)]
        self._shared: list[Member] = []
        self._differing: dict[str, tuple[list[Member], list[Member]]] = {}
        """For each feature, what the other folder has there and what this one has, so by code."""
        for path in sorted(mine.keys() | theirs.keys()):
            a, b = mine.get(path), theirs.get(path)
            if a and b and ((_is_folder(a) and _is_folder(b)) or _state(a) == _state(b)):
                self._shared.append(a)
                continue
            # Where one has a file and the other a folder, all that is in the folder goes with it.
            root = next((each for each in _above(path) if each in files), path)
            for code, member, filled in ((OWN, a, parents[0]), (OTHER, b, parents[1])):
                if member and path not in filled:
                    name = groups.get(root, root)
                    self._differing.setdefault(name, ([], []))[code].append(member)
        self._names = list(self._differing)
        super().__init__(len(self._names))

    def name(self, feature: int) -> str:
        return self._names[feature]

    def _members(self, x: Input) -> list[Member]:
        sides = zip(self._differing.values(), x.tolist(), strict=True)
        return [*self._shared, *(each for both, code in sides for each in both[code])]

    def build(self, x: Input) -> dict[str, bytes]:
        return {each.path: each.content for each in self._members(x) if not _is_folder(each)}

    def as_folder(self, value: Any) -> Sequence[Member]:
        members = {each.path: each for each in self._members(self.code(value))}
        above = {each: self._folders[each] for path in members for each in _above(path)}
        return sorted((above | members).values(), key=lambda each: each.path)

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        """The codes, since the real input that a function gets leaves out the permissions."""
        return [x.tobytes() for x in inputs]

    def show(self, value: Any, feature: int) -> str:
        name, code = self.name(feature), self.code(value)[feature]
        members, opposite = (self._differing[name][at] for at in (code, 1 - code))
        if not members:
            return ABSENT
        if name in self._groups.values():
            return (
                f"{count(len(members), 'file')} of {'this' if code == OWN else 'the other'} input"
            )
        if members[0].path != name:
            return "a folder"
        if not opposite:
            return "present"
        if opposite[0].path != name:
            return "a file"
        if members[0].mode != opposite[0].mode:
            return stat.filemode(members[0].mode)
        return _first_difference(members[0].content, opposite[0].content)

    def show_input(self, value: Any) -> str:
        taken = [name for name, code in zip(self._names, self.code(value), strict=True) if code]
        return f"the other folder, with {listing(taken, 20) or 'nothing'} as in this one"

    def describe(self) -> dict[str, Any]:
        return super().describe() | {
            "folders": [each.describe() for each in self._spaces],
            "groups": self._groups,
        }

    def contents(self) -> dict[str, Any]:
        return {"folders": [each.store([each.parts])[0] for each in self._spaces]}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        own, other = map(FileSpace.restore, description["folders"])
        return cls(own, other, description["groups"])


def _is_folder(member: Member) -> bool:
    return stat.S_ISDIR(member.mode)


def _state(member: Member) -> tuple[int, bytes]:
    return member.mode, member.content


def _above(path: str) -> list[str]:
    return [str(each) for each in PurePosixPath(path).parents[:-1]]


def _first_difference(content: bytes, other: bytes) -> str:
    """The first line of a file that its other version does not have in the same place."""
    lines = enumerate(zip_longest(content.split(b"\n"), other.split(b"\n")), 1)
    number, line = next((number, mine) for number, (mine, theirs) in lines if mine != theirs)
    text = ABSENT if line is None else shorten(line.decode(errors="backslashreplace"))
    return f"line {number}: {text}"
