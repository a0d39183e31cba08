"""Any API, through a template of its request.

A template is parsed into a tree before any value is known. Values go into the leaves of that tree,
which is encoded only afterwards, so no value can change a request's structure.
"""

import base64
import hashlib
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, Literal, TypeAlias
from urllib.parse import parse_qsl, quote

from asyncjunta.core.text import listing, shorten, unknown
from asyncjunta.errors import BoxError, UsageError
from asyncjunta.inputs.hooks import ProgramForms, ServerForms
from asyncjunta.inputs.naming import spell
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.selection import NothingThere, Selection, unwrapped
from asyncjunta_adapters.http.credentials import VARIABLE, Secrets
from asyncjunta_adapters.http.messages import FORM, MULTIPART, Place, Reply, Request, places
from asyncjunta_adapters.http.protocols import Protocol, Rows, Unexpected

_WORD = r'(?:\["[^"]*"\]|[^{}"\s])+'
PLACEHOLDER = re.compile(rf"\{{\{{\s*((?:{_WORD}(?:\s+{_WORD})*)?)\s*\}}\}}")
_STRING_OR_PLACEHOLDER = re.compile(rf'"(?:\\.|[^"\\])*"|{PLACEHOLDER.pattern}', re.DOTALL)
CELL = "row."
_OF_A_BATCH = {"rows": "row", "lists": "list", "base64s": "base64"}
_NAMES = [*_OF_A_BATCH, *_OF_A_BATCH.values(), "columns"]
_WHOLE = {*_OF_A_BATCH, *_OF_A_BATCH.values(), "file"}
_SETTINGS = re.compile(
    "model|role|type|id|user|system|(system_?)?instructions?|stop|lang(uage)?|(.*_)?format|tools"
    "|parameters|options|.*config|meta(data)?|(candidate_)?labels|(api.)?version|keep_alive",
    re.IGNORECASE,
)
"""Fields that steer a model, so that neither they nor anything inside them is its input."""

Encoding: TypeAlias = Literal["json", "form", "multipart"]


@dataclass(frozen=True)
class Slot:
    """A placeholder. Only the matching of an example makes those named "file" and "index"."""

    name: str
    as_text: bool = False
    beside: Mapping[str, Any] = field(default_factory=dict)
    """Fields that are sent as well, where the value is a nested record."""


@dataclass(frozen=True)
class Joined:
    """A string with placeholders or ${NAME} in it. The parts that are text may hold the latter."""

    source: str
    parts: tuple[str | Slot, ...]
    is_json: bool = False
    """Whether the string holds JSON, so that values must be escaped for that too."""


@dataclass(frozen=True)
class Upload:
    """A file in a multipart body. Its content is None if the file could not be read."""

    name: str
    media_type: str
    content: bytes | Slot | None


class Each(list[Any]):
    """A list that repeats its one item for each input of a batch."""


class Embedded(list[Any]):
    """A string that holds its one item as JSON."""

    source: str


def slots(tree: Any) -> Iterator[tuple[Place, Slot]]:
    for place, node in places(tree):
        inside = node.parts if isinstance(node, Joined) else [getattr(node, "content", node)]
        yield from ((place, each) for each in inside if isinstance(each, Slot))


def is_setting(place: Place) -> bool:
    return any(isinstance(step, str) and _SETTINGS.fullmatch(step) for step in place[1:])


def constant_fields(tree: Any) -> set[str]:
    """The names of the fields that no input fills, apart from a body's settings, as "model" is."""
    names = set()
    for place, node in places(tree):
        name = place[-1] if len(place) > 1 else None
        if isinstance(node, Slot):
            names |= constant_fields({"body": node.beside})
        elif is_constant(node) and isinstance(name, str):
            is_a_setting = place[0] == "body" and _SETTINGS.fullmatch(name)
            if not is_a_setting:
                names.add(name)
    return names


def is_constant(node: Any) -> bool:
    return node is None or isinstance(node, str | int | float)


def folded(name: str) -> str:
    """What loan_amount, loanAmount and "Loan amount" have in common."""
    return re.sub(r"[\W_]", "", name.casefold())


def sends_whole_inputs(tree: Any) -> bool:
    return any(slot.name in _WHOLE for _, slot in slots(tree))


def parse_json(text: str) -> Any:
    """JSON in which a placeholder may stand without quotes. Raises `ValueError`."""
    quoted = _STRING_OR_PLACEHOLDER.sub(lambda m: m[0] if m[1] is None else json.dumps(m[0]), text)
    try:
        return json.loads(quoted)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """The fields of a form or a query. A name that is repeated has a list of values."""
    by_name: dict[str, list[Any]] = {}
    for name, value in pairs:
        by_name.setdefault(name, []).append(value)
    return {name: each[0] if len(each) == 1 else each for name, each in by_name.items()}


def parse_form(text: str) -> list[tuple[str, Any]]:
    return list(parse_qsl(text, keep_blank_values=True))


def parse_url(url: str) -> tuple[str, dict[str, Any]]:
    """The URL without the segments of its path that vary, and those and the query as a tree."""
    address, mark, query = url.partition("#")[0].partition("?")
    tail = []
    if found := PLACEHOLDER.search(address):
        cut = address.rfind("/", 0, found.start())
        if cut < 0 or address[:cut].endswith(":/"):
            raise UsageError(
                f"The host of the {OPTION.url} cannot hold a placeholder. If that is a variable "
                "of Postman's, write its value there."
            )
        address, tail = address[: cut + 1], address[cut + 1 :].split("/")
    return address + mark + query, {"path": tail, "query": fields(parse_form(query))}


def compiled(node: Any, *, is_example: bool = False, embeds: bool = False) -> Any:
    """The tree with its placeholders found. An example may hold braces that are none of ours.
    With `embeds`, the JSON in a string is part of the tree."""
    inner = partial(compiled, is_example=is_example, embeds=embeds)
    if isinstance(node, Mapping):
        return {key: inner(item) for key, item in node.items()}
    if isinstance(node, list | tuple):
        return [inner(item) for item in node]
    if not isinstance(node, str):
        return node
    inside = _json_in(node)
    if embeds and inside is not None:
        embedded = Embedded([inner(inside)])
        embedded.source = node
        return embedded
    parts: list[str | Slot] = []
    end = 0
    for found in PLACEHOLDER.finditer(node):
        if found[1] in _NAMES or found[1].startswith(CELL):
            parts += [node[end : found.start()], Slot(found[1])]
            end = found.end()
        elif not is_example:
            choices = [*_NAMES, "row.NAME"]
            raise UsageError(unknown(f"{OPTION.template} placeholder", found[1], choices))
    parts = [part for part in [*parts, node[end:]] if part != ""]
    if len(parts) == 1 and isinstance(parts[0], Slot):
        return parts[0]
    if not (end or VARIABLE.search(node)):
        return node
    # Without a quotation mark, as in "[{{row}}]", the brackets are likelier to be prose.
    return Joined(node, tuple(parts), is_json=inside is not None and '"' in node)


def _json_in(text: str) -> Any:
    """The object or list that a string holds as JSON, or else None."""
    with suppress(ValueError):
        if re.match(r'\s*(\{\s*"|\[)', text):
            return parse_json(text)
    return None


class Template(Protocol):
    """A placeholder that is a whole JSON string, or stands bare, becomes a JSON value. Anywhere
    else it becomes text.

    `tree` has the segments of the "path" that vary, the "query", and the "body" if there is one.
    """

    option = "template"

    def __init__(self, tree: dict[str, Any], encoding: Encoding, media_type: str = "") -> None:
        super().__init__(None)
        self._tree, self._encoding, self._media_type = tree, encoding, media_type
        self._names = {slot.name for _, slot in slots(tree)}
        self._cells = {name.removeprefix(CELL) for name in self._names if name.startswith(CELL)}
        repeats = any(isinstance(node, Each) for _, node in places(tree))
        self.batched = repeats or bool(self._names & _OF_A_BATCH.keys())
        of_one_input = self._names - {*_OF_A_BATCH, "columns"}
        if not repeats and self.batched == bool(of_one_input):
            raise UsageError(
                "The request needs either {{rows}} or {{lists}}, for a batch, or else {{row}}, "
                "{{list}} or {{row.NAME}}, for one row in each request. For files and pictures "
                "there are {{base64s}} and {{base64}}."
            )
        self.constants = constant_fields(tree)
        self._query_varies = any(slots(tree["query"]))
        self._expand: Callable[[str], str] = str
        self._no_list_for_each: set[Place] = set()
        """The lists in replies that have been seen not to have an item for each input."""

    def open(self, secrets: Secrets) -> None:
        self._expand = secrets.expand
        for place, node in places(self._tree):
            if isinstance(node, Slot):
                secrets.add_fields(node.beside)
            elif isinstance(node, Upload) and isinstance(node.content, bytes):
                text = node.content.decode(errors="replace").replace("\r\n", "\n").strip()
                secrets.add_field((), text, in_query=False)
            elif isinstance(node, Joined) and place[0] == "body":
                secrets.add_fields(_json_in(node.source))
                # The words around a placeholder are written for the model, as a prompt's are.
                for part in node.parts:
                    if isinstance(part, str):
                        secrets.add_field((*place[1:], "prompt"), part, in_query=False)
            elif isinstance(node, str | int | Joined) and place[0] != "path":
                for constant in node.parts if isinstance(node, Joined) else [node]:
                    if not isinstance(constant, Slot):
                        secrets.add_field(place[1:], constant, in_query=place[0] == "query")

    def accepts(self, space: Space) -> None:
        cells = _cells_of(space)
        for name in self._cells.difference(cells):
            raise UsageError(f"In the {OPTION[self.option]}: {unknown('column', name, cells)}")
        sent = {cells[name] for name in self._cells}
        unsent = [
            name
            for name, path in columns_of(space).items()
            if not any(path[:depth] in sent for depth in range(1, len(path) + 1))
        ]
        if unsent and not self._names & _WHOLE:
            raise UsageError(
                f"The {OPTION[self.option]} never sends {listing(unsent)}, so a test would say "
                f"nothing of the model's use of them. Add them to it, or {OPTION.drop} them."
            )

    def fields(self, space: Space) -> Iterator[tuple[str, Place]]:
        for place, node in places(self._tree):
            if isinstance(node, Slot) and node.name.startswith(CELL):
                yield node.name.removeprefix(CELL), place
            elif isinstance(node, Slot) and node.name in ("row", "rows"):
                record = place if node.name == "row" else (*place, 0)
                yield from ((name, (*record, *path)) for name, path in columns_of(space).items())

    def request(self, batch: Rows) -> Request:
        fill = _Filling(batch, self._expand)
        body: Any = self._tree.get("body")
        if "body" not in self._tree:
            request = Request(b"", "")
        elif self._encoding == "json":
            request = Request.of_json(fill.json(body))
        elif self._encoding == "form":
            request = Request(_urlencoded(fill.form(body)).encode(), FORM)
        else:
            request = _multipart(fill.form(body))
        return replace(
            request,
            media_type=self._media_type or request.media_type,
            path="/".join(_segment(each, fill) for each in self._tree["path"]),
            query=_urlencoded(fill.form(self._tree["query"])) if self._query_varies else None,
        )

    def replies(self, reply: Reply, rows: int) -> list[Any]:
        """For a batch, what the reply would have been if each input had been sent alone: every
        list with an item for each input keeps one. Empty if there is no such list."""
        if not self.batched:
            return [reply.json]
        body = _opened(reply.json)
        lists = self._lists_for_each(body, rows)
        return [_narrowed(body, lists, slice(at, at + 1)) for at in range(rows)] if lists else []

    def outputs(self, reply: Reply, replies: list[Any], selection: Selection) -> list[Any]:
        """The user's path leads to a list with an output for each input. Failing that, it leads to
        the output in each input's own reply."""
        if not self.batched:
            return [selection.select(reply.json)]
        found = unwrapped(selection.path.search(reply.json) if selection.path else reply.json)
        if isinstance(found, list) and (not replies or len(found) == len(replies)):
            return found
        if found is None and not replies:
            raise NothingThere(f"has nothing at {OPTION.output}")
        return self._in_own_replies(reply, replies, selection)

    def _in_own_replies(self, reply: Reply, replies: list[Any], selection: Selection) -> list[Any]:
        """A list of one item stands for the item, so the paths [*].label, [0].label and label all
        give the label. A path that passes no list of the inputs would give them all one output."""

        def bare(value: Any) -> Any:
            return value[0] if isinstance(value, list) and len(value) == 1 else value

        def select(own: Any) -> Any:
            try:
                return bare(selection.select(own))
            except NothingThere:
                return bare(selection.select(bare(own)))

        if replies and (path := selection.path):
            body = _opened(reply.json)
            of_none = path.search(
                _narrowed(body, self._lists_for_each(body, len(replies)), slice(0))
            )
            if of_none is None or of_none != path.search(body):
                return [select(each) for each in replies]
        raise Unexpected("is not a list with an output for each row")

    def _lists_for_each(self, body: Any, rows: int) -> set[Place]:
        lists = dict(_outer_lists(body, rows))
        fitting = {place for place, length in lists.items() if length == rows}
        if fitting:
            self._no_list_for_each |= lists.keys() - fitting
        return (fitting - self._no_list_for_each) or fitting


def from_options(url: dict[str, Any], template: Any, media_type: str) -> Template:
    """The user's own template, if any, behind the URL's tree. Text that is not JSON is a form if
    the content type says so."""
    tree = compiled(url, embeds=True)
    if template is None:
        return Template(tree, "json")
    try:
        body = parse_json(template) if isinstance(template, str) else template
    except ValueError as error:
        if not media_type.startswith(FORM):
            raise UsageError(f"The {OPTION.template} is not JSON: {error}.") from None
        form = compiled(fields(parse_form(template.strip())), embeds=True)
        return Template(tree | {"body": form}, "form")
    return Template(tree | {"body": compiled(body)}, "json")


def columns_of(space: Space) -> Mapping[str, Place]:
    """Where each named value is in an input's JSON."""
    return ServerForms(space).paths or {name: (name,) for name in space.labels or ()}


def _cells_of(space: Space) -> Mapping[str, Place]:
    """What {{row.NAME}} can name: a column, or any object or list around a leaf."""
    columns = columns_of(space)
    around = {path[:depth] for path in columns.values() for depth in range(1, len(path))}
    return {spell(path): path for path in around} | dict(columns)


class _Filling:
    """Fills in trees for one batch. `at` is the position of the input that a node stands for."""

    def __init__(self, batch: Rows, expand: Callable[[str], str]) -> None:
        self._batch, self._expand = batch, expand
        self._cells = cache(lambda: _cells_of(batch.space))
        self._values = cache(batch.values)
        files = cache(lambda: [batch.space.as_file(value) for value in self._values()])
        self._forms: dict[str, Callable[[], Any]] = {
            "row": cache(batch.json),
            "list": cache(batch.json_rows),
            "file": files,
            "base64": cache(lambda: [base64.b64encode(each).decode() for each in files()]),
            "index": lambda: range(len(batch)),
        }

    def json(self, node: Any, at: int = 0) -> Any:
        match node:
            case Slot(as_text=True):
                return None if self._value(node, at) is None else self.text(node, at)
            case Slot(beside=beside):
                if node.name in ("row", "rows") and ProgramForms(self._batch.space).as_folder:
                    self._batch.trace.notice("files_in_base64")
                value = self._value(node, at)
                return _merged(self.json(beside, at), value) if beside else value
            case Joined() | Embedded():
                return self.text(node, at)
            case Each():
                return [self.json(node[0], each) for each in range(len(self._batch))]
            case dict():
                return {key: self.json(item, at) for key, item in node.items()}
            case list():
                return [self.json(item, at) for item in node]
        return node

    def text(self, node: Any, at: int = 0) -> str:
        match node:
            case str():
                return node
            case Joined():
                return self._joined(node, at)
            case Embedded() if not any(isinstance(n, Slot | Joined) for _, n in places(node)):
                return node.source
            case Embedded():
                return json.dumps(self.json(node[0], at), ensure_ascii=False)
        if node.name in ("row", "rows") and self._are_files():
            texts = [_as_text(value) for value in self._values()]
            return texts[at] if node.name == "row" else json.dumps(texts, ensure_ascii=False)
        value = self._value(node, at)
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    def form(self, tree: dict[str, Any]) -> list[tuple[str, str | Upload]]:
        """Each field as text or as a file. A missing value is an empty field."""
        return [
            (name, self._field(node))
            for name, value in tree.items()
            for node in (value if type(value) is list else [value])
        ]

    def _joined(self, node: Joined, at: int) -> str:
        pieces, in_quotes = [], False
        for part in node.parts:
            if isinstance(part, str):
                pieces.append(self._expand(part))
                in_quotes ^= re.sub(r"\\.", "", part).count('"') % 2 == 1
            elif node.is_json:
                pieces.append(_escaped(self.text(part, at), in_quotes=in_quotes))
            else:
                pieces.append(self.text(part, at))
        return "".join(pieces)

    def _are_files(self) -> bool:
        """Whether an input is a file or a folder, whose JSON is in base64."""
        space = self._batch.space
        if space.labels or space.tensor:
            return False
        return bool(ProgramForms(space).as_folder) or isinstance(self._values()[0], bytes)

    def _field(self, node: Any) -> str | Upload:
        if isinstance(node, Upload):
            content = node.content
            return replace(node, content=self.json(content)) if isinstance(content, Slot) else node
        value = self._value(node, 0) if isinstance(node, Slot) else node
        return "" if value is None or _is_nan(value) else self.text(node)

    def _value(self, slot: Slot, at: int) -> Any:
        if slot.name in self._forms:
            return self._forms[slot.name]()[at]
        if slot.name in _OF_A_BATCH:
            return self._forms[_OF_A_BATCH[slot.name]]()
        if slot.name == "columns":
            return self._batch.space.labels
        value = self._forms["row"]()[at]
        for step in self._cells()[slot.name.removeprefix(CELL)]:
            has_steps = isinstance(value, dict if isinstance(step, str) else list)
            try:
                value = value[step] if has_steps else None
            except LookupError:
                return None
        return value


def _escaped(text: str, *, in_quotes: bool) -> str:
    """A text as part of a JSON string, or outside quotes as exactly one JSON value."""
    quoted = json.dumps(text, ensure_ascii=False)
    if in_quotes:
        return quoted[1:-1]
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return quoted
    return text


def _as_text(files: bytes | Mapping[str, bytes]) -> str:
    """A file, or the files of a folder, as a model can read them in a prompt."""
    if isinstance(files, bytes):
        return files.decode(errors="backslashreplace")
    texts = []
    for path, content in files.items():
        try:
            texts.append(f"{path}:\n{content.decode('utf-8-sig')}")
        except UnicodeError:
            raise UsageError(
                f"{path!r} is not text in UTF-8, so it cannot be part of a prompt."
            ) from None
    return "\n\n".join(texts)


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _merged(constant: Any, value: Any) -> Any:
    if not (isinstance(constant, dict) and isinstance(value, dict)):
        return value
    return constant | {key: _merged(constant.get(key), item) for key, item in value.items()}


def _urlencoded(pairs: list[tuple[str, Any]]) -> str:
    return "&".join(f"{_quoted(name)}={_quoted(value)}" for name, value in pairs)


def _quoted(text: str) -> str:
    return quote(text, safe="", errors="surrogatepass")


def _segment(node: Any, fill: _Filling) -> str:
    """Servers decode a path before they route it, so no encoding makes a slash safe there."""
    if isinstance(node, str):
        return quote(node, safe="%:@!$&'()*+,;=")
    text = fill.text(node)
    if text in ("", ".", "..") or "/" in text or "\\" in text:
        raise BoxError(
            f"The value {shorten(text, 60)!r} would change the path of the {OPTION.url}. Change "
            "such values, or leave those rows out.",
            sent=False,
        )
    return quote(text, safe=":@,", errors="surrogatepass")


def _multipart(pairs: list[tuple[str, Any]]) -> Request:
    def in_quotes(name: str) -> str:
        return '"' + re.sub('["\r\n]', lambda found: quote(found[0]), name) + '"'

    parts = []
    for name, value in pairs:
        head = f"Content-Disposition: form-data; name={in_quotes(name)}"
        if isinstance(value, Upload):
            head += f"; filename={in_quotes(value.name)}\r\nContent-Type: {value.media_type}"
            content = value.content
        else:
            content = value.encode(errors="surrogatepass")
        assert isinstance(content, bytes)
        parts.append(f"\r\n{head}\r\n\r\n".encode() + content + b"\r\n")
    # The parts cannot hold their own hash.
    boundary = hashlib.sha256(b"".join(parts)).hexdigest()[:40]
    line = f"--{boundary}".encode()
    return Request(line + line.join(parts) + line + b"--\r\n", f"{MULTIPART}; boundary={boundary}")


def _opened(node: Any) -> Any:
    """A reply with the JSON in its strings parsed, outside lists."""
    node = unwrapped(node)
    return {key: _opened(item) for key, item in node.items()} if isinstance(node, dict) else node


def _outer_lists(node: Any, rows: int, place: Place = ()) -> Iterator[tuple[Place, int]]:
    """The place and length of each list that is not inside one with this many items."""
    if isinstance(node, list):
        yield place, len(node)
    if isinstance(node, dict) or (isinstance(node, list) and len(node) != rows):
        for step, inner in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _outer_lists(inner, rows, (*place, step))


def _narrowed(node: Any, lists: set[Place], at: slice, place: Place = ()) -> Any:
    if place in lists:
        return node[at]
    if isinstance(node, dict):
        return {key: _narrowed(item, lists, at, (*place, key)) for key, item in node.items()}
    if isinstance(node, list) and any(each[: len(place)] == place for each in lists):
        return [_narrowed(item, lists, at, (*place, step)) for step, item in enumerate(node)]
    return node
