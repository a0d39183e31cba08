"""Lines, files, flags of several words and found variables, and the examples that use them."""

import codecs
import json
import re
import subprocess
from pathlib import Path

import pytest
from support import Box, example, needs

from asyncjunta import (
    Environment,
    Files,
    Flags,
    Lines,
    Report,
    UsageError,
    check_sync,
    discover_sync,
    verify_sync,
)
from asyncjunta.cli import main
from asyncjunta_adapters import CommandOracle, FunctionOracle

QUICK = {"epsilon": 0.2, "seed": 0}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, scratch):
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")


@pytest.fixture
def audit(capsys):
    """Discover on the command line, and check that the saved report verifies and renders."""

    def run(*options, program):
        words = ["discover", "--seed=0", "--epsilon=0.2", "--report=r.json", "--report=r.html"]
        assert main([*words, *options, "--", *program]) == 0, capsys.readouterr()
        assert main(["verify", "r.json", "--", *program]) == 0, capsys.readouterr()
        return Report.load("r.json")

    return run


@needs("make")
def test_lines_keep_their_tabs_and_repeats(audit):
    Path("rules.mk").write_text("X = 1\nY = 2\n\n# no\nall:\n\t@echo $(X)\n\t@echo $(X)")
    report = audit("--lines=rules.mk", "--witnesses=found", program=["make", "-f", "{}"])
    assert report.features == ["1", "5", "6", "7"]
    assert re.search(r"^ 1: X = 1 +present → ", str(report), re.M)
    assert Path("found/witness-1-a.mk").read_text() == Path("rules.mk").read_text()


@pytest.mark.parametrize(
    ("mark", "encoding", "ending"),
    [
        (b"", "utf-8", "\r\n"),
        (b"", "cp1252", "\n"),
        (b"", "utf-8", "\r"),
        (codecs.BOM_UTF8, "utf-8", "\n"),
        (codecs.BOM_UTF16_LE, "utf-16-le", "\r\n"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "\n"),
    ],
)
def test_a_program_gets_lines_byte_for_byte(mark, encoding, ending, audit):
    lines = [f" é {ending}".encode(encoding), f"\tb\f{ending}".encode(encoding)]
    Path("conf").write_bytes(mark + b"".join(lines))
    first, second = audit("--lines=conf", program=["od", "-An", "-tx1"]).witnesses
    seen = [first.output_a, first.output_b, second.output_b]
    given = [mark + b"".join(lines), mark + lines[1], mark + lines[0]]
    assert [bytes.fromhex(each["stdout"]) for each in seen] == given


def test_a_function_gets_the_text_and_questions_take_ranges_of_lines():
    lines = Lines(["a = 1"] * 12 + ["b = 2", "c = 3"])
    box = FunctionOracle(lambda text: "a = 1\n" in text and "b" in text, batched=False)
    one_of_the_repeats, b = discover_sync(box, lines, **QUICK).features
    assert (int(one_of_the_repeats) <= 12, b) == (True, "13")
    assert check_sync(box, lines, allow="1-13", **QUICK)
    assert check_sync(box, lines, forbid="13-14", **QUICK).features == ["13"]
    cleared = check_sync(box, lines, forbid=14, **QUICK)
    assert "remove line 14 from the file" in cleared.guarantee.claim
    assert "lines" not in json.loads(cleared.to_json())["space"]


def test_the_files_that_a_script_needs(audit):
    for name in ("proj/run", "proj/.env", "proj/data/a b", "proj/data/unused", "proj/.git/HEAD"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name)
    Path("proj/run").write_text('#!/bin/sh\ncd "$(dirname "$0")"; cat .env link > out; rm -r data')
    Path("proj/run").chmod(0o755)
    Path("proj/link").symlink_to(Path("proj/data/a b").absolute())
    options = ["--files=proj/", "--output-file=proj/out", "--witnesses=found"]
    report = audit(*options, program=["env", "{}/run"])
    assert sorted(report.features) == [".env", "data/a b", "link", "run"]
    assert [each.features for each in report.witnesses if each.failure] == [["run"]]
    assert "never given .git" in report.warnings[0]
    assert Path("proj/data/unused").exists()
    subprocess.run(["sh", "found/reproduce.sh"], capture_output=True, check=True)
    assert Path("found/output-of-witness-1-a").read_text() == "proj/.envproj/data/a b"


def test_a_function_gets_the_files_and_a_subfolder_can_be_barred():
    files = Files({"a": "1", "docs/x": b"2", "docs/y": ""})
    box = Box(lambda folders: [each.get("docs/x") == b"2" for each in folders])
    assert check_sync(box, files, forbid="docs", **QUICK).features == ["docs/x"]
    assert check_sync(box, files, allow="docs/", **QUICK)


@pytest.mark.parametrize("path", ["../x", "/x", "link/x", "a/../b", ".", "link"])
def test_a_report_cannot_write_outside_the_scratch_folder(path):
    report = discover_sync(Box(lambda folders: list(map(len, folders))), Files({"link": "/tmp"}))
    stored = json.loads(report.to_json())
    stored["space"]["members"].append({"path": path, "mode": 0o100644})
    Path("r.json").write_text(json.dumps(stored))
    with pytest.raises(UsageError, match="not a path of its own"):
        Report.load("r.json")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--lines=text", "--", "cat", "text"], "Write {} in its place"),
        (["--lines=binary", "--", "cat"], "use --bytes"),
        (["--lines=empty", "--", "cat"], "is a folder"),
        (["--files=.", "--", "ls", "."], "never given the folder"),
        (["--files=empty", "--", "ls", "{}"], "has no files"),
        (["--files=text", "--", "ls", "{}"], "Not a directory"),
        (["--find-env", "--python=os:getcwd"], "the box must be one"),
        (["--find-env", "--", "no-such-program"], "Cannot find the program"),
        (["--find-env", "--env=text", "--", "date"], "does not go with"),
    ],
)
def test_inputs_that_cannot_be_tested(words, message, capsys):
    Path("text").write_text("a\n")
    Path("binary").write_bytes(b"a\0\n")
    Path("empty").mkdir()
    assert main(["discover", *words]) == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    "make",
    [
        lambda: Lines("settings.conf"),
        lambda: Lines([1]),
        lambda: Lines([]),
        lambda: Files("folder"),
        lambda: Files({"a": "", "a/b": ""}),
        lambda: Flags(["-D 'x"], split=True),
        lambda: Flags(["-a |"], split=True),
        lambda: Environment.find("date"),
    ],
)
def test_bad_arguments(make):
    with pytest.raises(UsageError):
        make()


def test_flags_of_several_words(audit):
    Path("n.csv").write_text("b,1\na,10\nc,2\n")
    Path("flags").write_text("# for sort\n[split]\n-k 2\n-r\n-t ,\n-S 1M  # memory\n")
    report = audit("--flags=flags", program=["sort", "{flags}", "n.csv"])
    assert report.features == ["-k 2", "-r", "-t ,"]
    assert not any(each.failure for each in report.witnesses)


def test_alternatives_are_one_feature_and_can_name_files():
    Path("my file").write_text("found")
    flags = Flags(["-O0|-O2 | --from 'my file'", "-e 'a|b'"], split=True)
    script = 'for word; do case $word in my*) cat "$word";; -O?) n=$n.;; esac; done; echo ${n#.}'
    oracle = CommandOracle(["sh", "-c", script, "sh", "{flags}"], output="stdout")
    report = discover_sync(oracle, flags, **QUICK)
    (witness,) = report.witnesses
    assert (witness.output_a, witness.output_b) == ("found\n", "\n")
    assert "--from 'my file' → off" in str(report)
    report.save("r.json")
    assert verify_sync(oracle, "r.json")


def test_a_released_list_keeps_its_meaning():
    Path("flags").write_text("-k 2\n-a | -b\n")
    oracle = CommandOracle(["printf", "[%s]", "{flags}"], output="stdout")
    report = discover_sync(oracle, Flags.read("flags"), **QUICK)
    assert report.witnesses[0].output_a == "[-k 2][-a | -b]"
    assert "[split]" in report.warnings[0]


@needs("git")
@pytest.mark.slow
def test_the_example_of_a_git_configuration():
    named = re.findall(r"^ (\d+): (\S.*?) +present → ", example("git_config.py"), re.M)
    assert named == [("8", "[diff]"), ("10", "context = 1")]


@needs("make", "cc")
@pytest.mark.slow
def test_the_example_of_a_build():
    named = re.findall(r"^ (\S+) +present → ", example("make_files.py"), re.M)
    assert named == ["include/local.h", "Makefile", "main.c", "src/words.c", "include/words.h"]


@needs("sh")
def test_hidden_folders_among_samples_do_not_hide_their_ending(tmp_path):
    (tmp_path / "samples/.git").mkdir(parents=True)
    (tmp_path / "samples/.git/HEAD").write_text("ref")
    (tmp_path / "samples/a.png").write_bytes(b"Pxyz")
    (tmp_path / "samples/gone.txt").symlink_to("nowhere")
    by_ending = 'case "$1" in *.png) head -c 1 "$1" | od -An -tx1;; esac'
    options = ["--bytes", str(tmp_path / "samples"), "--forbid", "0", "--seed", "0"]
    assert main(["check", *options, "--", "sh", "-c", by_ending, "sh", "{}"]) == 1


PLUGINS = {f"plug{n}/{name}": "" for n in (1, 10, 2) for name in ("a", "deep/b")} | {"top": ""}


@pytest.mark.parametrize("group", ["{0}", "{0}/", "{0}={0}/", "{0}=./{0}/a,{0}/deep/*"])
def test_a_subfolder_can_be_one_feature_and_goes_whole(group, audit):
    for name in PLUGINS:
        Path("site", name).parent.mkdir(parents=True, exist_ok=True)
        Path("site", name).touch()
    Path("site/plug1/empty").mkdir()
    groups = [f"--group={group.format(name)}" for name in ("plug1", "plug2")]
    report = audit("--files=site", *groups, program=["ls", "{}"])
    assert sorted(report.features) == ["plug1", "plug2", "top"]
    (gone,) = (each.output_b["stdout"] for each in report.witnesses if each.features == ["plug1"])
    assert gone == "plug10\nplug2\ntop\n"


def test_a_function_gets_the_files_of_a_group_and_questions_can_name_one_of_them():
    files = Files(PLUGINS, groups={"ones": "plug1*", "two": ["plug2"]})
    box = FunctionOracle(lambda kept: {"plug1/a", "plug10/deep/b"} <= kept.keys(), batched=False)
    (witness,) = discover_sync(box, files, **QUICK).witnesses
    assert (witness.features, [*witness.b]) == (["ones"], ["plug2/a", "plug2/deep/b", "top"])
    assert check_sync(box, files, forbid="plug10/a", **QUICK).features == ["ones"]
    assert check_sync(box, files, forbid="two", **QUICK)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"x": "plgu1/a"}, "Did you mean 'plug1/a'"),
        ({"x": "plug1", "y": "plug1/a"}, "in both 'x' and 'y'"),
        ({"top": "plug1"}, "name of another file"),
        ({"x": []}, "has no files"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(UsageError, match=message):
        Files(PLUGINS, groups=groups)


def test_an_input_that_keeps_few_parts_is_stored_as_those():
    space = Lines(["a"] * 500).space
    few = {"3": "a\n", "7": "a\n"}
    assert space.dump(few) == {"only": ["3", "7"]}
    assert space.load(space.dump(few)) == few
    assert space.show_input(few) == "only 3 and 7"


@pytest.mark.parametrize("inputs", ["--lines=conf", "--files=site"])
def test_a_fix_is_not_called_a_failure(inputs, audit):
    Path("conf").write_text("good\nculprit\n")
    Path("site").mkdir()
    for name in ("good", "culprit"):
        Path("site", name).write_text(name)
    report = audit(inputs, program=["sh", "-c", '! grep -rq culprit "$0"', "{}"])
    assert re.match(r"The \w+ fails on the (file|folder) as it is", report.reason)
    for shown in (str(report), report.to_html()):
        assert "ended the failure" in shown
        assert "use explain" in shown
        assert not re.search("made (it|the box) fail|is a refusal or a failure", shown)


def test_a_line_that_matters_only_without_others_says_so():
    space = Lines("a\nb\nc\n").space
    only_b, nothing = {"2": "b\n"}, {}
    assert space.show_change(only_b, nothing, 1) == ("present", "(removed, with 2 others gone)")
    assert space.show_change(space.parts, {"1": "", "3": ""}, 1) == ("present", "(removed)")
