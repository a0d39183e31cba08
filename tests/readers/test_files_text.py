"""Small text files, and what is common to opening any file."""

import os
import subprocess
import sys
import threading

import pytest

from asyncjunta.errors import UsageError
from asyncjunta.readers import encodings
from asyncjunta.readers.encodings import read_lines, read_text
from asyncjunta.readers.tables import read_table

TOML = 'k = 3\ndrop = ["größe", "名前"]\n'
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "file.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("encoding", UNICODE)
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_unicode_is_recognised(save, encoding, mark, ending):
    assert read_text(save((mark + TOML.replace("\n", ending)).encode(encoding))) == TOML


def test_what_the_file_marks_outranks_the_option(save):
    assert read_text(save(TOML.encode("utf-8-sig")), encoding="cp1252") == TOML
    assert read_text(save(TOML.encode("utf-16-be")), encoding="UTF-16") == TOML


def test_a_code_page_is_never_guessed(save):
    path = save("-a\r\n--name=café\r\n".encode("cp1252"))
    with pytest.raises(UsageError, match=r"line 2: .*`encoding`: cp1252 reads '--name=café'"):
        read_lines(path)
    with pytest.raises(UsageError, match=r"line 2: .*Save the file again as UTF-8"):
        read_text(path)
    assert read_lines(path, encoding="cp1252") == ["-a", "--name=café"]


@pytest.mark.parametrize("encoding", ["klingon", "base64"])
def test_unknown_encoding(save, encoding):
    with pytest.raises(UsageError, match=r"`encoding` .* is unknown"):
        read_text(save("a"), encoding=encoding)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (bytes(range(256)), "not a text file"),
        (b"first\nsecond line\0 and more\n", "line 2 has a NUL"),
        ("a\nb".encode("utf-16")[:-1], "line 2.*not valid UTF-16"),
    ],
)
def test_unusable_content(save, content, message):
    with pytest.raises(UsageError, match=message):
        read_text(save(content))


@pytest.mark.parametrize("read", [read_text, read_lines, read_table])
def test_unusable_paths(tmp_path, save, read):
    with pytest.raises(UsageError, match=r"absent' does not exist"):
        read(tmp_path / "absent")
    with pytest.raises(UsageError, match="is a folder"):
        read(tmp_path)
    with pytest.raises(UsageError, match=r"cannot be read|does not exist"):
        read(save("a") / "below")
    with pytest.raises(UsageError, match="not a valid path"):
        read("a\0b")


def test_size_limit(save):
    path = save("a")
    os.truncate(path, encodings.MAX_BYTES + 1)
    with pytest.raises(UsageError, match="limit of 16 MiB"):
        read_text(path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("content", [b"a;b\n1;x\n", b'{"a": 1, "b": "x"}\n{"a": 1, "b": "y"}\n'])
def test_pipe(tmp_path, content):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[content])
    writer.start()
    frame, _ = read_table(pipe)
    writer.join()
    assert frame.iloc[0].to_dict() == {"a": 1, "b": "x"}


def test_lines(save):
    path = save("# flags — all of them\n  -O2 \n\n \t\n\ufeff--tag=#1\nNOTE=it’s 1–2 – or so\n-x")
    assert read_lines(path) == ["-O2", "--tag=#1", "NOTE=it’s 1–2 – or so", "-x"]


def test_only_comments(save):
    with pytest.raises(UsageError, match="only comments"):
        read_lines(save("# nothing\n"))


@pytest.mark.parametrize(
    ("line", "culprit"),
    [
        ("–verbose", "en dash"),
        ("-\u2014verbose", "em dash"),
        ("--level \u22123", "minus sign"),
        ("NAME=“x”", "left double quotation mark"),
        ("--ver\u200bbose", "zero width space"),
        ("--level\xa03", "no-break space"),
        ("--dry\u2011run", "non-breaking hyphen"),
    ],
)
def test_word_processor_damage(save, line, culprit):
    with pytest.raises(UsageError, match=f"line 3: .*{culprit}"):
        read_lines(save(f"-a\n\n{line}\n"))


def test_text_files_do_not_load_pandas():
    code = "import sys, asyncjunta.readers.encodings; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
