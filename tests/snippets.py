"""Running the manual's snippets, and holding each verdict to the comment on its command."""

import asyncio
import json
import os
import re
import sys
from pathlib import Path

FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")
SETTING_UP = re.compile(
    r"^(?:pip install|git clone|\.ci/run|make (?:demo|test|lint|bench)).*\n", re.M
)
HEADLINE = re.compile(
    r"^(?:[A-Z]{5,}(?=\.)|(?:accept|reject|inconclusive|verified|failed)\b)", re.M
)
PROMISE = re.compile(
    r" +# ([A-Z]{5,}|exit \d+|accept|reject|inconclusive|verified|failed)(?:[.,:;( ].*)?$", re.M
)
"""A trailing comment that gives a command's headline, or its exit status if it has no verdict."""
STATUS = {"REJECTED": 1, "FAILED": 1, "INCONCLUSIVE": 3}
RECORDING = """
asyncjunta() {
  out=$(mktemp "$LOG.XXXXXX"); status=0
  command asyncjunta "$@" > "$out" || status=$?
  echo "ran $1 $status $out" >> "$LOG"; cat "$out"
}
promised() { echo "promised $*" >> "$LOG"; }
"""


def snippets(page):
    """The blocks that are run, and those that their first line names as a file."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    blocks = [(language, SETTING_UP.sub("", code)) for language, code in blocks]
    return [
        (language, code)
        for language, code in blocks
        if (code.strip() and language in ("sh", "python")) or FILE_NAME.match(code)
    ]


def outcome(subcommand, status, out):
    """What a command's comment must say, or None if it needs no comment."""
    word = None
    if subcommand != "preview" and out.startswith("{"):
        result = json.loads(out)
        word = result.get("title", result["verdict"]).upper()
    elif subcommand != "preview" and (headline := HEADLINE.match(out)):
        word = headline[0]
    if word is None:
        return f"exit {status}" if status else None
    assert status == (0 if subcommand == "show" else STATUS.get(word, 0)), out
    return word


def outcomes_and_promises(log):
    """For each command in the log, what it gave and what its comment said."""
    pairs = []
    for line in log.read_text().splitlines():
        event, rest = line.split(" ", 1)
        if event == "ran":
            subcommand, status, out = rest.split(" ", 2)
            pairs.append([outcome(subcommand, int(status), Path(out).read_text()), None])
        elif pairs and pairs[-1][1] is None:
            pairs[-1][1] = rest
        else:
            pairs.append([None, rest])
    return pairs


async def run_snippet(language, code, home, **variables):
    """Run it in `home`, and hold each verdict to the comment on its command."""
    log = home.with_name(f"{home.name}.log")
    log.write_text("")
    if language == "sh":
        command = ["sh", "-ec", RECORDING + PROMISE.sub(r"; promised \1", code)]
    else:
        (home / "snippet.py").write_text(code)
        runner = ["-m", "pytest", "-p", "no:asyncio"] * ("def test_" in code)
        command = [sys.executable, *runner, "snippet.py"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "LOG": str(log), **variables}
    process = await asyncio.create_subprocess_exec(
        *command, cwd=home, env=env, stdout=-1, stderr=-1
    )
    out, errors = (stream.decode() for stream in await process.communicate())
    story = f"{code}\n{out}\n{errors}"
    assert process.returncode == 0, story
    if language == "sh":
        pairs = outcomes_and_promises(log)
        given, promised = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    else:
        given, promised = HEADLINE.findall(out), PROMISE.findall(code)
    assert given == promised, (
        f"The commands gave {given}, but their comments say {promised}.\n{story}"
    )
    if "exit 2" not in promised:
        assert not re.sub(r"(?m)^Note: accepting takes .*\n", "", errors), story


async def run_page(page, home, origin="http://127.0.0.1:8000", **variables):
    """Run a page's snippets in order. `origin` stands in for the server that the manual names."""
    for language, code in snippets(page):
        code = code.replace("http://127.0.0.1:8000", origin)
        if named := FILE_NAME.match(code):
            (home / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (home / named[1]).write_text(code[named.end() :])
        else:
            await run_snippet(language, code, home, **variables)
