"""The SQLite file that keeps a run's answers.

Format 1 has two tables. `meta` maps names to JSON. `answers` maps a digest of an input, and how
often it had been asked before, to the box's output as JSON, with a checksum over all three.
"""

import hashlib
import json
import os
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input
from asyncjunta.core.values import show
from asyncjunta.errors import JournalError
from asyncjunta.inputs.hooks import Storage, Views
from asyncjunta.inputs.source import Source
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.outputs.containers import dump_output, load_output
from asyncjunta.outputs.decisions import Rule

FORMAT = 1
REVISION = 2
"""Raised when a tester changes which inputs it asks. In revision 1, tuned `zhang` checked its
blocks with the paper's IsLiteral."""
MAGIC = b"SQLite format 3\0"
_APPLICATION_ID = int.from_bytes(b"JUNT")
_SCHEMA = f"""
    PRAGMA journal_mode = WAL;
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE answers (
        input BLOB, nth INTEGER, output TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (input, nth)
    ) WITHOUT ROWID;
    COMMIT;
"""


class Journal:
    """Locked while open. Every write is a transaction of its own, so it survives `kill -9`."""

    def __init__(self, path: str | os.PathLike[str], *, create: bool = True) -> None:
        """Unless `create` is false, a file that is missing or empty becomes a new journal."""
        self.name = repr(os.fspath(path))
        with self._guard("open"):
            self._db = sqlite3.connect(Path(path).absolute(), timeout=0)
        try:
            with self._guard("open"):
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                self._db.execute("PRAGMA synchronous = NORMAL")
                self._prepare(create)
                self.meta, self.answers = self._read()
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def note(self, **meta: Any) -> None:
        with self._guard("write to"), self._db:
            rows = [(name, json.dumps(value)) for name, value in meta.items()]
            self._db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?)", rows)
        self.meta |= meta

    def keep(self, answers: Iterable[tuple[bytes, int, Any]]) -> None:
        rows = [(digest, nth, json.dumps(dump_output(output))) for digest, nth, output in answers]
        with self._guard("write to"), self._db:
            self._db.executemany(
                "INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?)",
                [(*row, _checksum(*row)) for row in rows],
            )

    def _prepare(self, create: bool) -> None:
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        has_tables = self._db.execute("SELECT 1 FROM sqlite_master").fetchone()
        if create and not (application or version or has_tables):
            self._db.executescript(_SCHEMA)
        elif application != _APPLICATION_ID:
            raise JournalError(f"{self.name} is a database, but not a journal. Name another file.")
        elif version > FORMAT:
            raise JournalError(
                f"The journal {self.name} has format {version}, and this release reads up to "
                f"{FORMAT}. Upgrade asyncjunta."
            )

    def _read(self) -> tuple[dict[str, Any], dict[tuple[bytes, int], Any]]:
        if self._db.execute("PRAGMA quick_check").fetchone() != ("ok",):
            raise ValueError("its pages are inconsistent")
        meta = {name: json.loads(value) for name, value in self._db.execute("SELECT * FROM meta")}
        answers = {}
        for digest, nth, output, checksum in self._db.execute("SELECT * FROM answers"):
            if checksum != _checksum(digest, nth, output):
                raise ValueError("an answer does not match its checksum")
            answers[digest, nth] = load_output(json.loads(output))
        return meta, answers

    @contextmanager
    def _guard(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                problem = "another run is using it."
            elif code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                problem = (
                    f"the disk is full or failing ({error}). The answers it holds are safe: "
                    "make room and run the same command again."
                )
            elif code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM):
                problem = f"{error}. Check that its folder exists and can be written to."
            else:
                problem = (
                    f"it is damaged, or not a journal ({error}). It has been left as it is. "
                    "Restore it from a copy, or name a new file."
                )
            raise JournalError(f"Cannot {verb} the journal {self.name}: {problem}") from error


def _checksum(digest: bytes, nth: int, output: str) -> int:
    return zlib.crc32(digest + f"{nth}:{output}".encode())


def _digest_of(source: Source) -> str:
    described = json.dumps(source.space.describe()).encode()
    return hashlib.sha256(described + source.fingerprint()).hexdigest()


def as_begun(journal: Journal, source: Source) -> Source:
    """The source, or the form that it had in an earlier release if the journal began with that."""
    earlier = Views(source).as_released()
    return earlier if earlier and journal.meta.get("inputs") == _digest_of(earlier) else source


def adopt(journal: Journal, oracle: Oracle, source: Source, rule: Rule, noisy: bool) -> None:
    """Make a new journal this run's, or refuse one that this run must not continue."""
    mine = {"box": oracle.describe(), "inputs": _digest_of(source)}
    mine = json.loads(json.dumps(mine))
    theirs = journal.meta
    if not journal.answers and "report" not in theirs:
        journal.note(**mine, noisy=noisy, revision=REVISION)
        return
    if theirs.get("box") != mine["box"]:
        problem = f"holds the answers of another box ({shorten(show(theirs.get('box')))})."
    elif theirs.get("inputs") != mine["inputs"]:
        problem = "was written for other inputs."
    elif "report" in theirs:
        problem = (
            f"is of a run that finished on {theirs['report']['created']} with the verdict "
            f"{theirs['report']['verdict']!r}, and replaying it would not be a new test. "
            "'asyncjunta show' on the journal gives that report again."
        )
    elif theirs.get("noisy", False) != noisy:
        problem = f"was written {'without' if noisy else 'with'} {OPTION.noisy}."
    elif theirs.get("contradicted") == "scores":
        if rule.describe():  # Scores that jitter can still give the same decisions.
            return
        problem = (
            f"holds raw scores that differ for one input. To go on, decide by {OPTION.threshold}, "
            f"{OPTION.argmax}, {OPTION.decimals} or {OPTION.decide}."
        )
    elif "contradicted" in theirs:
        problem = "holds answers that the box has since contradicted."
    else:
        return
    raise JournalError(f"The journal {journal.name} {problem} For a new test, name a new file.")


_WITNESS = "witness:"


def keep_witness(journal: Journal, space: Space, a: Input, b: Input) -> None:
    name = f"{_WITNESS}{Storage(space).digest(a).hex()}:{Storage(space).digest(b).hex()}"
    if name not in journal.meta:
        journal.note(**{name: [space.dump(space.value(x)) for x in (a, b)]})


def kept_witnesses(journal: Journal, space: Space) -> Iterator[tuple[Input, Input]]:
    for name, sides in list(journal.meta.items()):
        if name.startswith(_WITNESS):
            a, b = (space.code(space.load(side)) for side in sides)
            yield a, b
