"""Reading a curl command. It is only parsed: neither curl nor a shell is ever run.

No error here quotes more of the command than the name of a flag or a file, since any other part
may be a credential.
"""

import mimetypes
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any, Self
from urllib.parse import quote

from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http.credentials import VARIABLE, Secrets
from asyncjunta_adapters.http.messages import FORM, JSON, MULTIPART, places
from asyncjunta_adapters.http.template import (
    PLACEHOLDER,
    Encoding,
    Slot,
    Upload,
    fields,
    parse_form,
    parse_json,
)

MOST_BYTES = 16 * 2**20
_DEEPEST = 64


def _refusal(problem: str) -> UsageError:
    return UsageError(f"The curl command {problem}")


# From the text to words.

_NO_SHELL = (
    "runs another command or uses a shell's expansion, and no shell is run here. Put the result in "
    "an environment variable, and write $NAME in its place."
)
_NAME = "[A-Za-z_][A-Za-z0-9_]*"
_LINE_GOES_ON = r"[\\`][ \t]*\n"
_BASH = re.compile(
    rf"""(?P<space>[ \t\xa0]+|{_LINE_GOES_ON}|\n\s*(?=-))
    |(?P<here><<-?[ \t]*(?P<here_quote>['"]?)(?P<here_end>\w+)(?P=here_quote))
    |(?P<redirection>(?<![^\s'"])\d?>>?[ \t]*\S+)
    |(?P<end>[\n;|]|&&|&(?=\s|$))
    |'(?P<single>[^']*)'
    |\$'(?P<ansi>(?:\\.|[^'\\])*)'
    |"(?P<double>(?:\\.|[^"\\])*)"
    |(?P<bare>(?:\\[^\n \t]|\\[ \t](?![ \t]*\n)|\$(?!')|&(?![\s&]|$)|[^\s'"\\`$;|&<])+)""",
    re.DOTALL | re.VERBOSE,
)
_ANSI_ESCAPE = re.compile(
    r"(?P<bytes>(?:\\x[0-9a-fA-F]{1,2}|\\[0-3]?[0-7]{1,2})+)"
    r"|\\(?P<code>u[0-9a-fA-F]{1,4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4})|\\(?P<letter>.)",
    re.DOTALL,
)
_ANSI_LETTERS = dict(zip("abefnrtv\\'\"?", "\a\b\x1b\f\n\r\t\v\\'\"?", strict=True))
_BY_A_BROWSER_FOR_CMD = re.compile(r'\s\^"|\s"\^[{\[]')
_FOR_CMD = re.compile(rf'{_BY_A_BROWSER_FOR_CMD.pattern}|\s\^[ \t]*\n|\s"\{{""')
_CMD_VARIABLE = re.compile(r"%(?![0-9A-F]{2}%)([A-Z_][A-Z0-9_]{2,})%")


def _bash_words(text: str) -> tuple[list[str], str | None, str]:
    """The words of the first command, its here-document if it has one, and the text after it."""
    words: list[str] = []
    in_a_word, here, at = False, None, 0
    while at < len(text) and (in_a_word or text[at] != "#"):
        if not (token := _BASH.match(text, at)):
            line = text.count("\n", 0, at) + 1
            if text[at] == "`":
                raise _refusal(_NO_SHELL)
            raise _refusal(f"has a {text[at]} in line {line} that is not closed or not quoted.")
        if token["end"]:
            break
        at = token.end()
        if token["here"]:
            here = token
        if token.lastgroup in ("space", "here", "redirection"):
            in_a_word = in_a_word and token[0] == "\\\n"
            continue
        if token["single"] is not None:
            piece = token["single"]
        elif token["ansi"] is not None:
            piece = _unescaped(token["ansi"])
        elif token["double"] is not None:
            piece = _expanded(token["double"], '[$`"\\\\\n]')
        else:
            piece = _expanded(token["bare"], ".")
        words.append(words.pop() + piece if in_a_word else piece)
        in_a_word = True
    if not here:
        return words, None, text[at:]
    ending = rf"[^\n]*\n(.*?)^\s*{here['here_end']}[ \t]*$"
    if not (document := re.compile(ending, re.DOTALL | re.MULTILINE).match(text, at)):
        raise _refusal("has a here-document that does not end.")
    content = document[1] if here["here_quote"] else _expanded(document[1], "[$`\\\\\n]")
    return words, content, text[document.end() :]


def _expanded(text: str, escapable: str) -> str:
    """The text without its escapes, and with $NAME as ${NAME}, which is read when a run starts."""

    def expand(found: re.Match[str]) -> str:
        if found["escaped"] is not None:
            return found["escaped"].strip("\n")
        if found["name"]:
            return f"${{{found['name']}}}"
        raise _refusal(_NO_SHELL)

    variable = rf"\$(?P<brace>\{{)?(?P<name>{_NAME})(?(brace)\}})"
    pattern = rf"\\(?P<escaped>{escapable})|{variable}|`|\$[({{]"
    return re.sub(pattern, expand, text, flags=re.DOTALL)


def _unescaped(text: str) -> str:
    """The content of $'...'. Firefox writes é as the single byte \\xe9."""

    def character(found: re.Match[str]) -> str:
        if found["bytes"]:
            codes = found["bytes"].split("\\")[1:]
            data = bytes(int(each[1:], 16) if each[0] == "x" else int(each, 8) for each in codes)
            try:
                return data.decode()
            except UnicodeError:
                return data.decode("latin-1")
        if found["code"]:
            return chr(int(found["code"][1:], 16))
        return _ANSI_LETTERS.get(found["letter"], found[0])

    # Browsers write an emoji as two surrogates.
    in_pairs = _ANSI_ESCAPE.sub(character, text).encode("utf-16", "surrogatepass")
    return in_pairs.decode("utf-16", "surrogatepass")


def _cmd_words(text: str) -> list[str]:
    """Windows' cmd removes carets, and the program then splits its own command line. A browser
    escapes every backslash and most punctuation, whereas people escape only quotes."""
    if _BY_A_BROWSER_FOR_CMD.search(text):
        text = re.sub(r"\^\n(\n?)|\^(.)", lambda found: found[1] or found[2] or "", text)
        escape = r'\\(["\\])'
    else:
        text = _CMD_VARIABLE.sub(r"${\1}", re.sub(r"\^[ \t]*\n", " ", text))
        escape = r'\\(")'

    def unquoted(found: re.Match[str]) -> str:
        if found[0].startswith("\\"):
            return found[0][1]
        return re.sub(f'{escape}|"(")', lambda inner: inner[1] or inner[2], found[0][1:-1])

    quoted = rf'"(?:{escape}|""|[^"])*"'
    words = [found[0] for found in re.finditer(rf'(?:{escape}|{quoted}|[^\s"])+|"', text)]
    if '"' in words:
        raise _refusal('has a " that is not closed.')
    return [re.sub(f"{escape}|{quoted}", unquoted, word) for word in words]


# From words to flags.

_DATA = {"data", "data-ascii", "data-raw", "data-binary", "data-urlencode", "json"}
_AS_HEADERS = {
    "user-agent": "User-Agent: ",
    "referer": "Referer: ",
    "cookie": "Cookie: ",
    "oauth2-bearer": "Authorization: Bearer ",
    "header": "",
}
_AS_OPTIONS = {
    "proxy": "proxy",
    "cacert": "ca_file",
    "cert": "client_cert",
    "key": "client_key",
    "max-time": "timeout",
}
_WITH_A_VALUE = {
    *(*_DATA, *_AS_HEADERS, *_AS_OPTIONS),
    *("url", "url-query", "request", "user", "form", "form-string", "upload-file"),
    # These only say what curl does with a reply, or how it waits for one.
    *("output", "write-out", "dump-header", "cookie-jar", "connect-timeout", "max-redirs"),
    *("retry", "retry-delay", "retry-max-time"),
}
_WITHOUT_A_VALUE = {
    *("get", "insecure"),
    # These change nothing that a model sees.
    *("basic", "compressed", "disable", "fail", "fail-with-body", "globoff", "http1.1", "http2"),
    *("include", "location", "no-buffer", "no-progress-meter", "progress-bar", "remote-name"),
    *("retry-all-errors", "retry-connrefused", "show-error", "show-headers", "silent", "verbose"),
}
_SHORT = {
    "A": "user-agent", "b": "cookie", "c": "cookie-jar", "d": "data", "D": "dump-header",
    "e": "referer", "E": "cert", "f": "fail", "F": "form", "g": "globoff", "G": "get",
    "H": "header", "i": "include", "k": "insecure", "L": "location", "m": "max-time",
    "N": "no-buffer", "o": "output", "O": "remote-name", "q": "disable", "s": "silent",
    "S": "show-error", "T": "upload-file", "u": "user", "v": "verbose", "w": "write-out",
    "x": "proxy", "X": "request", "#": "progress-bar",
}  # fmt: skip
_INSTEAD = {"aws-sigv4": "auth", "netrc": "headers", "insecure": "ca_file"}
_OF_ONE_REQUEST = re.compile(
    "content-length|accept-encoding|transfer-encoding|connection|te|expect|if-.*"
)
"""Headers that were right only for the example."""
_IDS = re.compile(".*(idempotency-?(key|token)|request-?id)")
"""With the example's value of such a header, every input could get the example's reply."""


def _flags(words: list[str]) -> Iterator[tuple[str, str]]:
    """Each flag by its long name, with its value. A word that is no flag is a URL."""
    rest = iter(words)

    def read(name: str, written: str, attached: str) -> tuple[str, str]:
        if name in _WITHOUT_A_VALUE:
            return name, ""
        if name not in _WITH_A_VALUE:
            raise _cannot_honour(name, written)
        if (value := attached or next(rest, None)) is None:
            raise _refusal(f"ends where {written} needs a value.")
        return name, value

    for word in rest:
        if word.startswith("--"):
            name, _, value = word[2:].partition("=")
            yield read(name, f"--{name.partition(' ')[0]}", value)
        elif word.startswith("-"):
            for at, letter in enumerate(word[1:], 2):
                name = _SHORT.get(letter, "")
                yield read(name, f"-{letter}", word[at:])
                if name in _WITH_A_VALUE:
                    break
        else:
            yield "url", word


def _cannot_honour(name: str, written: str) -> UsageError:
    instead = f", and use {OPTION[_INSTEAD[name]]}" if name in _INSTEAD else ""
    return _refusal(f"has {written}, which asyncjunta cannot honour. Leave it out{instead}.")


# From flags to a request.


@dataclass(repr=False)
class Curl:
    """The request that a curl command makes."""

    method: str = ""
    url: str = ""
    headers: dict[str, str] = field(default_factory=dict)
    """By their names in lower case, without the content type."""
    ids: list[str] = field(default_factory=list)
    """The headers in which each request needs a value of its own."""
    media_type: str = ""
    user: str | None = None
    """NAME:PASSWORD, for Basic authentication."""
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords of `HttpOracle` that its flags stand for."""
    encoding: Encoding | None = None
    """None if there is no body, or if that is one text or file as it is."""
    body: Any = None
    """The parsed JSON, the fields of a form, or else bytes. None if there is no body."""

    @classmethod
    def parse(cls, text: str) -> Self:
        if len(text) > MOST_BYTES:
            raise _refusal(f"is longer than {MOST_BYTES >> 20} MiB.")
        text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
        # Comments, a Markdown fence and a prompt may have been copied with it.
        text = re.sub(r"\A(?:\s|#.*|```.*)*(?:[$%>] +)?|\n```\s*\Z", "", text)
        if not re.match(r"curl(\.exe)?\s", text):
            raise _refusal('must start with "curl". In a browser, choose "Copy as cURL".')
        if _FOR_CMD.search(text) and not re.search(r"\s\$?'", text):
            words, stdin, later = _cmd_words(text), None, ""
        else:
            words, stdin, later = _bash_words(text)
        if any(word.startswith(("“", "”", "\u2018", "’", "–", "—")) for word in words):
            raise _refusal("has typographic quotes or dashes. Type plain ones in their place.")
        command = cls()
        command._read(list(_flags(words[1:])), stdin)
        if re.search(r"^[^#\n]*\bcurl\s", later, re.MULTILINE) and not is_gradio(command.url):
            raise _refusal(
                "is followed by another. Give only the one that gets a prediction. If it takes "
                "both, write the box as an async function, as in docs/reference/servers.md."
            )
        return command

    def has_credentials(self) -> bool:
        """Whether it may spell one out. Here the example's own values count too."""
        secrets = Secrets()
        if isinstance(self.body, bytes) or any(
            isinstance(node, str) and node.lstrip().startswith(('{"', "["))
            for _, node in places(self.body)
        ):
            return True  # Its fields are not parsed yet.
        secrets.add_fields(self.body)
        secrets.add_path(self.url)
        for name, value in parse_form(self.url.partition("?")[2]):
            secrets.add_field((name,), value, in_query=True)
        for name, value in self.headers.items():
            secrets.add_header(name, value)
        in_addresses = "@" in self.url + self.options.get("proxy", "")
        return in_addresses or self.user is not None or secrets.any_spelt_out()

    def _read(self, flags: list[tuple[str, str]], stdin: str | None) -> None:
        def values(*names: str) -> list[tuple[str, str]]:
            return [(name, value) for name, value in flags if name in names]

        last = dict(flags)
        if len(values("url")) != 1:
            raise _refusal(
                f"must have one URL, and has {len(values('url'))} words that belong to no flag."
            )
        self.url = last["url"]
        if "://" not in self.url and not VARIABLE.match(self.url):
            self.url = f"http://{self.url}"
        # Chrome adds --insecure to plain HTTP, where it means nothing.
        if "insecure" in last and not self.url.startswith("http://"):
            raise _cannot_honour("insecure", "--insecure (-k)")
        self._read_connection(last)
        for name, value in values(*_AS_HEADERS):
            if name == "cookie" and "=" not in value and not VARIABLE.search(value):
                raise _refusal("reads its cookies from a file. Write them as -b 'NAME=VALUE'.")
            self._add_header(_AS_HEADERS[name] + value)
        self.media_type = self.headers.pop("content-type", JSON if "json" in last else "")
        if "json" in last:
            self.headers.setdefault("accept", JSON)

        data, form = values(*_DATA), values("form", "form-string")
        query = [_urlencoded(value, stdin) for _, value in values("url-query")]
        if sum(map(bool, [data, form, values("upload-file")])) > 1:
            raise _refusal("has more than one of --data, --form and --upload-file.")
        if data and "get" in last:
            query += [_data(name, value, stdin).decode(errors="replace") for name, value in data]
        elif any(value for _, value in data):  # Swagger UI writes -d '' where there is no body.
            self._read_data(data, stdin)
        elif form:
            self.encoding, self.media_type = "multipart", ""
            self.body = fields([_form_part(name, value) for name, value in form])
        elif "upload-file" in last:
            self._read_data([("data-binary", f"@{last['upload-file']}")], stdin)
        if query:
            self.url += ("&" if "?" in self.url else "?") + "&".join(query)
        posts = form or (data and "get" not in last)
        usual = "PUT" if "upload-file" in last else "POST" if posts else "GET"
        self.method = last.get("request", usual).upper()
        if self.method not in ("GET", "POST", "PUT", "PATCH"):
            raise _refusal("must use GET, POST, PUT or PATCH, since it is sent many times.")

    def _read_connection(self, last: dict[str, str]) -> None:
        self.user = last.get("user")
        if self.user and ":" not in self.user and not VARIABLE.search(self.user):
            raise _refusal("would ask for a password. Write it as --user 'NAME:${PASSWORD}'.")
        self.options = {option: last[name] for name, option in _AS_OPTIONS.items() if name in last}
        if "proxy" in last and "://" not in last["proxy"] and not VARIABLE.match(last["proxy"]):
            self.options["proxy"] = f"http://{last['proxy']}"
        if "cert" in last and ":" in last["cert"][2:]:
            raise _refusal("has a passphrase in --cert. Give a copy of the key without one.")
        if "max-time" in last:
            if not re.fullmatch(r"[0-9]*\.?[0-9]+", last["max-time"]):
                raise _refusal("needs a number of seconds after --max-time.")
            self.options["timeout"] = float(last["max-time"]) or None

    def _add_header(self, line: str) -> None:
        """`Name;` sends an empty header, and `Name:` sends none."""
        if not (found := re.fullmatch(r"([^:;@]+)(?::(.*)|;\s*)", line, re.DOTALL)):
            raise _refusal("has a --header that does not look like 'Name: value'.")
        name, value = found[1].strip().lower(), (found[2] or "").strip()
        if name == "content-encoding":
            raise _cannot_honour(name, "a Content-Encoding header")
        if _OF_ONE_REQUEST.fullmatch(name) or (found[2] is not None and not value):
            return
        if _IDS.fullmatch(name):
            self.ids.append(name)
            return
        if name in self.headers and name != "content-type":
            value = self.headers[name] + ("; " if name == "cookie" else ", ") + value
        self.headers[name] = value

    def _read_data(self, data: list[tuple[str, str]], stdin: str | None) -> None:
        kind = self.media_type.partition(";")[0].strip().lower()
        name, value = data[0]
        file = PurePath(value[1:]) if value.startswith("@") and name != "data-raw" else None
        of_fields = "json" in kind or kind == FORM or (file and file.suffix.lower() == ".json")
        if file and value != "@-" and not of_fields and not Path(file).exists():
            self.body = b""  # The inputs take the place of the file, so it need not be there.
            return
        self.body = b"&".join(_data(name, value, stdin) for name, value in data)
        try:
            text = self.body.decode("utf-8-sig")
        except UnicodeError:
            return
        if kind == MULTIPART:
            self.encoding, self.body = "multipart", fields(_parts(text, self.media_type))
            self.media_type = ""
        elif _is_json(text, kind):
            try:
                self.encoding, self.body = "json", parse_json(text)
            except ValueError as error:
                raise _refusal(f"has a body that is not JSON: {error}.") from None
            if any(len(place) > _DEEPEST for place, _ in places(self.body)):
                raise _refusal(f"has a body that is nested more than {_DEEPEST} levels deep.")
        elif kind in ("", FORM) and re.match(r"[^\s=&]+=", text):
            self.encoding, self.body = "form", fields(parse_form(text.strip()))
        elif PLACEHOLDER.search(text) and not PLACEHOLDER.fullmatch(text.strip()):
            raise _refusal("has a placeholder in a body that is neither JSON nor a form.")


def is_gradio(url: str) -> bool:
    """Whether the URL is Gradio's, whose /call/ gives an event's id and then its result."""
    return bool(re.search(r"/gradio_api/|/call/\w+/?($|\?)|/run/predict", url))


def _is_json(text: str, kind: str) -> bool:
    """Many commands leave out the content type, so the body's own start counts too."""
    if "json" in kind or re.match(r'\s*(\{\s*"|\[\s*[-\d"{\[])', text):
        return True
    return not kind and bool(PLACEHOLDER.fullmatch(text.strip()))


def _file(name: str, stdin: str | None) -> bytes:
    if name == "-":
        if stdin is None:
            raise _refusal("reads its body from stdin. Write the body in it, or name a file.")
        return stdin.encode(errors="replace")
    try:
        with Path(name).expanduser().open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        why = getattr(error, "strerror", "that is no file's name")
        raise _refusal(f"reads {name!r}, which cannot be opened: {why}.") from None
    if len(content) > MOST_BYTES:
        raise _refusal(f"reads {name!r}, which is larger than {MOST_BYTES >> 20} MiB.")
    return content


def _data(flag: str, value: str, stdin: str | None) -> bytes:
    if flag == "data-urlencode":
        return _urlencoded(value, stdin).encode()
    if value.startswith("@") and flag != "data-raw":
        return _file(value[1:], stdin)
    return value.encode(errors="replace")


def _urlencoded(value: str, stdin: str | None) -> str:
    """NAME=CONTENT, NAME@FILE or CONTENT, as --data-urlencode takes it."""
    name, content = "", value
    if found := re.match(r"([^=@]*)([=@])(.*)", value, re.DOTALL):
        name, content = found[1], found[3]
        if found[2] == "@":
            content = _file(content, stdin).decode(errors="replace")
    content = quote(content, safe="${}", errors="replace")
    return f"{name}={content}" if name else content


def _form_part(flag: str, text: str) -> tuple[str, Any]:
    """NAME=TEXT, NAME=<FILE or NAME=@FILE, perhaps in quotes and with ;type= or ;filename=."""
    name, equals, value = text.partition("=")
    if not equals:
        raise _refusal("has a --form that does not look like NAME=VALUE.")
    if flag == "form-string":
        return name, value
    value, *attributes = re.split(r";\s*(?=(?:type|filename)=)", value)
    sign = value[0] if value.startswith(("@", "<")) else ""
    value = value.removeprefix(sign)
    if len(value) > 1 and value[0] == value[-1] == '"':
        value = re.sub(r'\\(["\\])', r"\1", value[1:-1])
    if sign != "@":
        return name, _file(value, None).decode(errors="replace") if sign else value
    given = dict(each.replace('"', "").split("=", 1) for each in attributes)
    content: bytes | Slot | None = Slot("file") if PLACEHOLDER.fullmatch(value) else None
    if not content and Path(value).is_file():
        content = _file(value, None)
    filename = given.get("filename", "input" if isinstance(content, Slot) else PurePath(value).name)
    guess = mimetypes.types_map.get(PurePath(filename).suffix.lower(), "application/octet-stream")
    return name, Upload(filename, given.get("type", guess), content)


def _parts(text: str, media_type: str) -> list[tuple[str, Any]]:
    """The fields of a multipart body that a browser wrote out. It leaves out files' contents."""
    boundary = re.search(r'boundary="?([^";\s]+)', media_type)
    parts: list[tuple[str, Any]] = []
    for part in text.split(f"--{boundary[1]}")[1:-1] if boundary else ():
        head, *rest = re.split(r"\r?\n\r?\n", part, maxsplit=1)
        given = dict(re.findall(r'; *(name|filename)="([^"]*)"', head))
        value: Any = re.sub(r"\r?\n\Z", "", "".join(rest))
        if "filename" in given:
            kind = re.search(r"(?im)^content-type: *(\S+)", head)
            value = Upload(given["filename"], kind[1] if kind else "application/octet-stream", None)
        parts.append((given.get("name", ""), value))
    if not parts:
        raise _refusal("has a multipart body with no parts. Write each of them with --form.")
    return parts
