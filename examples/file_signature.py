"""Which bytes of a SQLite database make `file` call it one? Takes its size in KiB, or 64."""

import sqlite3
import sys
from contextlib import closing

from asyncjunta import Bytes, discover_sync
from asyncjunta_adapters import CommandOracle

FILE = ["file", "--brief", "--mime-type", "{}"]


def database(kibibytes):
    with closing(sqlite3.connect(":memory:")) as db:
        db.execute("CREATE TABLE notes (text)")
        while len(db.serialize()) < kibibytes * 1024:
            db.execute("INSERT INTO notes VALUES (?)", ["note " * 200])
        return db.serialize()


def signature(kibibytes):
    oracle = CommandOracle(FILE, output="stdout")
    return discover_sync(oracle, Bytes(database(kibibytes)), width=1, seed=1)


if __name__ == "__main__":
    print(signature(int(sys.argv[1]) if len(sys.argv) > 1 else 64))
