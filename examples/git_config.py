"""Which line of a git configuration changes what `git diff` prints?"""

import tempfile
from contextlib import chdir
from pathlib import Path

from asyncjunta import Lines, discover_sync
from asyncjunta_adapters import CommandOracle

CONFIG = """\
[user]
\tname = Ada Lovelace
\temail = ada@example.org
[alias]
\tst = status --short
\tlast = log -1 HEAD
# Copied from a colleague.
[diff]
\trenames = true
\tcontext = 1
[pull]
\trebase = true
[init]
\tdefaultBranch = main
"""
DIFF = ["sh", "-c", 'GIT_CONFIG_GLOBAL="$PWD/$0" git diff --no-index "$@"; test $? = 1']

with tempfile.TemporaryDirectory() as folder, chdir(folder):
    Path("old").write_text("".join(f"line {number}\n" for number in range(9)))
    Path("new").write_text(Path("old").read_text().replace("line 4", "line four"))
    oracle = CommandOracle([*DIFF, "{}", "old", "new"], env={"GIT_CONFIG_NOSYSTEM": "1"})
    print(discover_sync(oracle, Lines(CONFIG), seed=1))
