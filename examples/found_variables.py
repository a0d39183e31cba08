"""Which environment variables do `ls -l` and `date` depend on? No list is needed."""

import os
import tempfile
from contextlib import chdir
from pathlib import Path

from asyncjunta import Environment, discover_sync
from asyncjunta_adapters import CommandOracle

with tempfile.TemporaryDirectory() as folder, chdir(folder):
    Path("notes").mkdir()
    for name in ("Zebra", "apple pie"):
        Path("notes", name).write_text("x" * 5000)
        os.utime(Path("notes", name), (1_000_000_000, 1_000_000_000))
    for command in (["ls", "-l", "notes"], ["date", "-d", "@0"]):
        print("$", *command)
        print(discover_sync(CommandOracle(command), Environment.find(command), seed=1), end="\n\n")
