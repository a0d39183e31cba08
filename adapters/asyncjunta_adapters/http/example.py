"""From the example in a curl command to a template: finding the places where the inputs go.

A wrong guess would test something other than the user means. So a choice that is not plain is
refused, and the user settles it by writing a placeholder in the command.
"""

import copy
import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from asyncjunta.core.text import count, listing
from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.hooks import ProgramForms, ServerForms
from asyncjunta.inputs.naming import spell
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.selection import Selection
from asyncjunta_adapters.http.credentials import is_credential
from asyncjunta_adapters.http.curl import Curl, is_gradio
from asyncjunta_adapters.http.messages import Place, Reply, places
from asyncjunta_adapters.http.protocols import Csv, Protocol, Raw, Unexpected
from asyncjunta_adapters.http.template import (
    CELL,
    Each,
    Embedded,
    Joined,
    Slot,
    Template,
    Upload,
    columns_of,
    compiled,
    folded,
    is_constant,
    is_setting,
    sends_whole_inputs,
    slots,
)
from asyncjunta_adapters.http.v2 import V2

_TEXTS = re.compile("(texts?|inputs?|prompts?|content|sentences?|documents?|query|q)", re.I)
_FILES = re.compile(r".*(b64|base64).*|(image|img|picture|photo|file|image_url)s?", re.I)
_IN_BASE64 = re.compile(r"[A-Za-z0-9+/]{60,}={0,2}|(?i:.*base.?64.*)", re.DOTALL)
_CONVERSATIONS = ("messages", "contents", "content", "parts")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_IN_QUOTES = re.compile(f"{_NUMBER.pattern}|true|false|string")
"""Texts that show that a field takes its value in quotes. Swagger UI writes "string"."""
_STAND_IN = re.compile("|0|string|Hello!!|<.*>")
"""What Swagger UI, Gradio and Postman write where they know no real value."""
_NUMERIC = ("integer", "nullable integer", "float")
_MOST_GUESSES = 20


class Matched(Template):
    """A template that was made from an example. Its path leads into one input's own reply, which
    is what the user sees on running the command."""

    option = "curl"

    def outputs(self, reply: Reply, replies: list[Any], selection: Selection) -> list[Any]:
        if not self.batched:
            return super().outputs(reply, replies, selection)
        if not replies:
            raise Unexpected(
                "has no list with an item for each input. To send one input at a time, write "
                "{{row}} in place of the example's record"
            )
        return self._in_own_replies(reply, replies, selection) if selection.path else replies


def matched(command: Curl, url: dict[str, Any], space: Space) -> Protocol:
    """The protocol that sends these inputs as the command sends its example."""
    if isinstance(command.body, bytes):
        if any(slots(compiled(url, is_example=True))):
            raise UsageError("A curl command whose body is one text or file takes no placeholder.")
        return _whole_body(command.body, command.media_type, space)
    request = url if command.body is None else url | {"body": command.body}
    tree = compiled(request, is_example=True, embeds=True)
    if not any(slots(tree)) and (v2 := V2.of_example(command.body)):
        return v2
    matching = _Matching(tree, space, command)
    matching.fill_in()
    protocol = Matched(tree, command.encoding or "json", command.media_type)
    protocol.signs = matching.signs
    return protocol


def _whole_body(example: bytes, media_type: str, space: Space) -> Protocol:
    if "csv" in media_type.lower() and (space.labels or not _is_text(space)):
        first = example.decode("utf-8-sig", "replace").partition("\n")[0]
        cells = [cell.strip('"\r ') for cell in first.split(",")]
        columns = space.labels or cells
        if example and len(cells) != len(columns):
            raise UsageError(
                f"The curl command sends {count(len(cells), 'value')} in a line, and the data has "
                f"{count(len(columns), 'column')}: {listing(columns)}."
            )
        if not (space.labels and set(cells) & set(columns)):
            protocol = Csv(None)
            protocol.signs = {"by_position": {"columns": columns}} if space.labels else {}
            return protocol
        if cells != columns:
            raise UsageError(
                f"The curl command sends the columns {listing(cells)}, and the data has "
                f"{listing(columns)}. Give the data the same, in the same order."
            )
        return Csv("header")
    if columns_of(space):
        raise UsageError(
            "The curl command sends one text or file, which has no fields for the data's columns."
        )
    # Pictures are sent as PNG, whatever the example was.
    return Raw(None, "" if media_type.startswith("image/") and space.media_type else media_type)


def _is_text(space: Space) -> bool:
    return space.row_types() == ["text"] or ProgramForms(space).as_folder is not None


class _Matching:
    """Puts placeholders into the tree of an example."""

    def __init__(self, tree: dict[str, Any], space: Space, command: Curl) -> None:
        self._tree, self._space = tree, space
        self._is_json = command.encoding == "json"
        self._is_gradio = is_gradio(command.url)
        self._examples: dict[str, Any] = {}
        self.signs: Signs = {}

    def fill_in(self) -> None:
        space = self._space
        if space.labels:
            if not sends_whole_inputs(self._tree):
                self._columns(space.labels)
        elif not any(slots(self._tree)):
            if ServerForms(space).paths:
                self._nested()
            elif _is_text(space):
                self._text()
            elif not (self._file() or self._array()):
                raise UsageError(
                    "The curl command has no file, base64 or list of numbers that these inputs "
                    "could replace. Write {{base64}} or {{row}} where an input goes."
                )
        self._finish_uploads()

    def _finish_uploads(self) -> None:
        """An upload that takes the inputs gets their type and ending. Any other must be there."""
        space = self._space
        for place, node in list(places(self._tree)):
            if isinstance(node, Upload) and node.content is None:
                raise UsageError(f"The curl command uploads {node.name!r}, which is not there.")
            if isinstance(node, Upload) and isinstance(node.content, Slot):
                name = PurePath(node.name or "input")
                ending = ProgramForms(space).suffix or name.suffix
                kind = space.media_type or node.media_type
                self._put(place, replace(node, name=name.stem + ending, media_type=kind))

    # Rows.

    def _columns(self, columns: list[str]) -> None:
        written = {slot.name.removeprefix(CELL) for _, slot in slots(self._tree)}
        if not (wanted := [name for name in columns if name not in written]):
            return
        types = dict(zip(columns, self._space.row_types() or [""] * len(columns), strict=True))
        if not (written or self._best_record(wanted)[1].keys() & wanted) and self._by_position(
            types
        ):
            return
        record, found, records = self._record(wanted)
        kept = [name for name in found if name not in columns]
        homes = self._homes(wanted, found, kept)
        values = [self._at(place) for place in homes.values()]
        are_lists = all(type(each) is list and each for each in values)
        by_column = are_lists and any(types[name] != "other" for name in homes)
        for name, place in homes.items():
            slot = self._cell(name, self._at(place)[0] if by_column else self._at(place))
            self._put(place, [slot] if by_column else slot)
        twins = [name for name, home in homes.items() if self._fill_twin(name, home)]
        if by_column and not (written or kept or twins) and self._may_repeat(record):
            for place in homes.values():
                self._put(place, Each(self._at(place)))
        elif not by_column:
            self._repeat(records)
        if kept := [name for name in kept if not any(slots(self._at(found[name])))]:
            self.signs["example_kept"] = {"fields": kept}

    def _cell(self, column: str, example: Any) -> Slot:
        """The placeholder for this value of the example. The value shows how the server spells
        the column, so a run compares it with the data."""
        is_quoted = isinstance(example, str) and bool(_IN_QUOTES.fullmatch(example))
        if isinstance(example, str | int | float) and not _STAND_IN.fullmatch(str(example)):
            self.signs.setdefault("example_values", {"by_column": self._examples})
            self._examples[column] = example
        return Slot(CELL + column, as_text=is_quoted)

    def _fill_twin(self, column: str, home: Place) -> bool:
        """Whether both the query and the body have the column. A server may read either."""
        part = "body" if home[0] == "query" else "query"
        fields = self._tree.get(part)
        if not (isinstance(fields, dict) and is_constant(fields.get(column, []))):
            return False
        if not is_setting((part, column)):
            fields[column] = self._cell(column, fields[column])
        return True

    def _candidates(self) -> list[tuple[Place, dict[str, Place]]]:
        """Everything that could be a record, with the place of each of its fields: the objects,
        and the rows that stand beside a list of columns' names."""
        found = []
        for place, node in places(self._tree):
            if not (place and isinstance(node, dict)):
                continue
            found.append((place, {key: (*place, key) for key in node if not any(slots(node[key]))}))
            lists = {key: item for key, item in node.items() if type(item) is list and item}
            for names in lists.values():
                for key, rows in lists.items() if all(isinstance(n, str) for n in names) else ():
                    nested = type(rows[0]) is list
                    row = (*place, key, 0) if nested else (*place, key)
                    if rows is not names and len(rows[0] if nested else rows) == len(names):
                        found.append((row, {name: (*row, at) for at, name in enumerate(names)}))
        return found

    def _best_record(self, wanted: Sequence[str]) -> tuple[Place, dict[str, Place]]:
        """On a tie the body is preferred to the query."""
        names = set(wanted)
        return max(
            self._candidates(), key=lambda each: (len(names & each[1].keys()), each[0][0] == "body")
        )

    def _record(self, wanted: list[str]) -> tuple[Place, dict[str, Place], Place | None]:
        """The one record with these fields, the places of all its fields, and the list of records
        that it is in, if any. That list is cut down to this record."""
        record, found = self._best_record(wanted)
        if (records := self._records_around(record)) is not None:
            self._keep_only(records, record)
            record, found = self._best_record(wanted)
        if matching := [name for name in wanted if name in found]:
            for other, its_fields in self._candidates():
                is_beside = other != record and other[0] == record[0]
                if is_beside and all(name in its_fields for name in matching):
                    first = matching[0]
                    raise _ambiguous([found[first], its_fields[first]], CELL + first)
        return record, found, records

    def _homes(
        self, columns: list[str], in_record: dict[str, Place], unused: list[str]
    ) -> dict[str, Place]:
        """For each column its field in the record, or else the one field with its name or path."""
        leaves = [place for place, node in places(self._tree) if is_constant(node)]
        homes = {}
        for column in columns:
            if column in in_record:
                homes[column] = in_record[column]
                continue
            named = [each for each in leaves if f".{spell(each[1:])}".endswith(f".{column}")]
            if len(named) > 1:
                raise _ambiguous(named, CELL + column)
            if named:
                homes[column] = named[0]
        if homeless := [column for column in columns if column not in homes]:
            names = dict.fromkeys(unused + [step for *_, step in leaves if isinstance(step, str)])
            taken = self._space.labels or ()
            raise _no_field(homeless, [name for name in names if name not in taken])
        return homes

    def _by_position(self, types: dict[str, str]) -> bool:
        """Whether the example is a bare list, with a value for each column."""
        rows = [
            place
            for place, node in places(self._tree)
            if type(node) is list and len(node) == len(types) and all(map(is_constant, node))
            if place[0] != "path" and not is_setting(place)
        ]
        if not rows:
            return False
        row, records = self._only(rows, "list")
        for at, (name, kind) in enumerate(types.items()):
            example = self._at((*row, at))
            is_word = isinstance(example, str) and example and not _NUMBER.fullmatch(example)
            if (is_word and kind in _NUMERIC) or (type(example) in (int, float) and kind == "text"):
                raise UsageError(
                    f"The value at {_name((*row, at))} in the curl command does not fit the column "
                    f"{name!r}, which comes at that position in the data. Write {{{{row.NAME}}}} "
                    "for each value of the list."
                )
            self._put((*row, at), self._cell(name, example))
        self._repeat(records)
        self.signs["by_position"] = {"columns": list(types)}
        return True

    def _nested(self) -> None:
        paths = columns_of(self._space)
        tops = list({str(path[0]): None for path in paths.values()})
        record, _, records = self._record(tops)
        example = self._at(record)
        has = {_any_position(place) for place, _ in places(example)}
        ours = {_any_position(p[:depth]) for p in paths.values() for depth in range(len(p) + 1)}
        if homeless := [name for name, path in paths.items() if _outside_lists(path) not in has]:
            raise _no_field(homeless, sorted(spell(each) for each in has - ours))
        if record[0] != "body" or not self._is_json:
            raise UsageError("Write {{row.NAME}} for each field of a form that nested inputs fill.")
        self._put(record, Slot("row", beside=_without(example, ours)))
        self._repeat(records)

    # Texts, files and arrays.

    def _strings(self) -> list[tuple[Place, str]]:
        """The strings that an input could replace."""
        return [
            (place, node if isinstance(node, str) else node.source)
            for place, node in places(self._tree)
            if isinstance(node, str | Joined) and place[0] != "path" and not is_setting(place)
        ]

    def _text(self) -> None:
        strings = [
            (place, text)
            for place, text in self._strings()
            if not is_credential(_keys(place), text)
        ]
        if turn := self._last_turn():
            strings = [(place, text) for place, text in strings if place[: len(turn)] == turn]
        likely = [
            place
            for place, text in strings
            if _TEXTS.fullmatch((_keys(place) or [""])[-1]) or len(text.split()) > 1
        ]
        if not likely and self._file():
            return
        if not strings:
            raise UsageError("The curl command sends no text. Write {{row}} where a text goes.")
        place, records = self._only(likely or [place for place, _ in strings], "row")
        self._put(place, Slot("row", as_text=True))
        self._repeat(records)
        if turn or "prompt" in _keys(place):
            self.signs["prompt_replaced"] = {"field": _name(place)}

    def _last_turn(self) -> Place | None:
        """The user's last message, if the request is a conversation."""
        turns = [
            place
            for place, node in places(self._tree)
            if isinstance(node, dict) and node.get("role") == "user"
        ]
        return turns[-1] if turns else None

    def _file(self) -> bool:
        """Whether the example has a file: an upload, or a string in base64."""
        if uploads := [place for place, node in places(self._tree) if isinstance(node, Upload)]:
            place, _ = self._only(uploads, "row")
            self._put(place, replace(self._at(place), content=Slot("file")))
            return True
        found = {place: text for place, text in self._strings() if _is_file(_keys(place), text)}
        if not found:
            return False
        place, records = self._only(list(found), "base64")
        kind = self._space.media_type
        slot: Slot | Joined = Slot("base64")
        if start := re.match("data:([^;,]*)|https?://", next(iter(found.values()))):
            prefix = f"data:{kind or start[1] or 'application/octet-stream'};base64,"
            slot = Joined(prefix, (prefix, Slot("base64")))
        self._put(place, slot)
        if kind and isinstance(around := self._at(place[:-1]), dict):
            around |= {key: kind for key in around if re.fullmatch("(media|mime)_?[tT]ype", key)}
        self._repeat(records)
        return True

    def _array(self) -> bool:
        """Whether the example has nested lists of numbers with the shape of one input."""
        space = self._space
        shape = space.tensor[0] if space.tensor else (len(space.row_types() or ()),)
        found = [
            place
            for place, node in places(self._tree)
            if place[:1] == ("body",) and _shape(node) == shape and not is_setting(place)
        ]
        if not (found and self._is_json):
            return False
        place, records = self._only(found, "list")
        self._put(place, Slot("list"))
        self._repeat(records)
        return True

    # Batches.

    def _only(self, found: list[Place], placeholder: str) -> tuple[Place, Place | None]:
        """The one place among these, apart from its twins in other records, and the list of those
        records if there is one."""
        first, records = found[0], self._records_around(found[0])
        if records is not None:
            depth = len(records)
            twins = [p for p in found if p[:depth] == records and p[depth] != first[depth]]
            found = [place for place in found if place not in twins]
            self._keep_only(records, first)
            first = (*records, 0, *first[depth + 1 :])
        if len(found) > 1:
            raise _ambiguous(found, placeholder)
        return first, records

    def _records_around(self, place: Place) -> Place | None:
        """The innermost list around this place, if its items are separate inputs. Of a list of
        lists, that is the outer one."""
        lists = [place[:at] for at in range(1, len(place)) if type(self._at(place[:at])) is list]
        lists = [each for each in lists if each[:-1] not in lists]
        return lists[-1] if lists and self._may_repeat(lists[-1]) else None

    def _may_repeat(self, place: Place) -> bool:
        """Lists are also the arguments of a Gradio function, or the parts of one prompt."""
        around = [self._at(place[:at]) for at in range(len(place))]
        objects = [each for each in around if isinstance(each, dict)]
        items = self._at(place)
        return not (
            place[0] != "body"
            or not self._is_json
            or (self._is_gradio and len(place) < 3)
            or any(step in _CONVERSATIONS for step in place)
            or any(isinstance(each, Embedded) for each in around)
            or any("role" in each for each in objects[1:] if "content" in each)
            or any(isinstance(each, dict) and {"role", "content"} <= each.keys() for each in items)
            or (place[-1] == "images" and "prompt" in objects[-1])
        )

    def _keep_only(self, records: Place, place: Place) -> None:
        """Cut a list of records down to the one around this place, and so its index, if any."""
        items = self._at(records)
        around = self._at(records[:-1])
        if isinstance(around, dict) and type(around.get("index")) is list:
            around["index"] = around["index"][:1]
        items[:] = [items[place[len(records)]]]

    def _repeat(self, records: Place | None) -> None:
        """Make the list a batch, unless part of an input is outside it. A record with an id of its
        own stays alone too, since a server may take equal ids for one record."""
        if records is None or any(p[: len(records)] != records for p, _ in slots(self._tree)):
            return
        (record,) = self._at(records)
        if isinstance(record, dict) and is_constant(record.get("id", [])):
            return
        self._put(records, Each([record]))
        around = self._at(records[:-1])
        if isinstance(around, dict) and type(around.get("index")) is list:
            around["index"] = Each([Slot("index")])

    def _at(self, place: Place) -> Any:
        node: Any = self._tree
        for step in place:
            node = node[step]
        return node

    def _put(self, place: Place, node: Any) -> None:
        self._at(place[:-1])[place[-1]] = node


def _keys(place: Place) -> list[str]:
    return [step for step in place[1:] if isinstance(step, str)]


def _name(place: Place) -> str:
    return spell(place[1:]) or f"the {place[0]}"


def _is_file(keys: list[str], text: str) -> bool:
    """Whether a string is a file in base64, by its looks or by the name of its field."""
    keys = [key for key in keys if key != "url"] or [""]
    if re.match("https?://", text) and keys[-1] != "image_url":
        return False
    looks_so = _IN_BASE64.fullmatch(text) and not is_credential(keys, "")
    return bool(looks_so or _FILES.fullmatch(keys[-1]))


def _shape(node: Any) -> tuple[int, ...] | None:
    if type(node) is list and node:
        return None if (inner := _shape(node[0])) is None else (len(node), *inner)
    return () if is_constant(node) else None


def _outside_lists(path: Place) -> Place:
    """The path up to its first list. An example cannot show what is inside an empty list."""
    return next((path[:at] for at, step in enumerate(path) if isinstance(step, int)), path)


def _any_position(path: Place) -> Place:
    return tuple(0 if isinstance(step, int) else step for step in path)


def _without(example: dict[str, Any], ours: set[Place], place: Place = ()) -> dict[str, Any]:
    """The fields of the example that the inputs do not have."""
    kept = {}
    for key, item in example.items():
        if (*place, key) not in ours:
            kept[key] = copy.deepcopy(item)
        elif isinstance(item, dict) and (inner := _without(item, ours, (*place, key))):
            kept[key] = inner
    return kept


def _ambiguous(found: list[Place], placeholder: str) -> UsageError:
    return UsageError(
        f"In the curl command, each of {listing([_name(place) for place in found])} could take the "
        f"input. Write {{{{{placeholder}}}}} in the right place."
    )


def _no_field(columns: list[str], unused: list[str]) -> UsageError:
    """One error for all the columns. It quotes no value of the example, which may be a secret."""
    free = {folded(name): name for name in unused}
    likely = {name: free.pop(folded(name)) for name in columns if folded(name) in free}
    for name in [name for name in columns if name not in likely][:_MOST_GUESSES]:
        if close := difflib.get_close_matches(folded(name), free, 1):
            likely[name] = free.pop(close[0])
    missing = "the column" if len(columns) == 1 else "the columns"
    said = f"The curl command has no field for {missing} {listing([*map(repr, columns)])}."
    if likely:
        if len(columns) == 1:
            said += f" Is that its field {likely[columns[0]]!r}? Then rename the column, or write"
        else:
            said += " If these fields are the same things, rename the columns, or write"
        pairs = [f'"{field}": {{{{row.{name}}}}}' for name, field in likely.items()]
        said += f" this in the command: {', '.join(pairs)}."
    if rest := [name for name in columns if name not in likely]:
        if free:
            said += f" Its fields without a column are {listing([*map(repr, free.values())])}."
        said += (
            f" Write {{{{row.{rest[0]}}}}} where that column goes, or {{{{row}}}} for the whole "
            f"row. If the model does not take a column, {OPTION.drop} it."
        )
    return UsageError(said)
