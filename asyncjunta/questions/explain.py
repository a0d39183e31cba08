"""Which few parts give this one input its output?"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from asyncjunta.core.progress import charged_to
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Answer, Input
from asyncjunta.core.values import NoAnswer, show
from asyncjunta.gate.exchanges import Call
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.explain.source import Reduction
from asyncjunta.inputs.hooks import Display, Storage
from asyncjunta.options.questions import ONLY_FOR_TRIALS
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Explanation, Guarantee, ReportData
from asyncjunta.reports.report import Report
from asyncjunta.runs.question import Question, refuse_others
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.context import Pair
from asyncjunta.testers.explain import Reducer, TooManyParts

WIDTH = 8
"""The default for every box. Each further query in a round trip narrows the search by less."""
MOST_PARTS = 1000
_MOST_PARTS_IF_LARGE = 32
_CELLS_IN_WITNESSES = 2**28
_CONFIRMATIONS = 4
"""The fewest, even for one part. With the probe, a box that tosses a coin passes once in 32."""
_NAMED_WHEN_STOPPED = 12
_NUMBER = re.compile(r"\d+")
_ERROR = re.compile(r"(?i)(?=\S).*(error|fatal)")
_PLACE = re.compile(r"^.*?\d: ")
"""Where a message says that the fault is, as in 'main.c:12:5: '."""
_LONGEST_PATTERN = 60
_UNRELIABLE = ("contradiction", "model_changed")


class Explain(Question):
    name = "explain"
    title_of_acceptance = "Explained"
    draws_samples = False

    def __init__(self, *, against: bool) -> None:
        self._against = against
        self._explains_refusals = False
        self._output: Any = None
        self._reducer: Reducer | None = None
        self._stderr: dict[bytes, str] = {}
        """What the box wrote there, by the input's key."""
        self._refusals: dict[bytes, str] = {}
        """The same for the words with which it refused."""

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Many inputs with parts missing are malformed, and a refusal is then just an output."""
        takes = {each.name for each in Settings.declared()} - ONLY_FOR_TRIALS
        refuse_others(Settings(**given), takes, "explain, which is about one input")
        self._explains_refusals = bool(given.get("count_refusals"))
        return {"width": WIDTH, "count_refusals": True}

    def recorded(self) -> dict[str, Any]:
        return {"tester": "bisect", "against": self._against}

    def wording(self, settings: Mapping[str, Any]) -> str:
        if self._against:
            return "Which differences from the other input give this one its output?"
        return "Which parts give this input its output?"

    async def answer(self, run: Run) -> None:
        source = _reduction(run)
        self._reducer = None
        run.gate.watch_calls(self._keep_messages)
        wanted = await self._ask_original(run)
        first, *later = await self._others(run, wanted)
        context = replace(run.context, ask=run.gate.ask, on_pairs=partial(_show_found, run))
        most = min(MOST_PARTS, max(_MOST_PARTS_IF_LARGE, _CELLS_IN_WITNESSES // run.space.cells))
        self._reducer = reducer = Reducer(context, source.x, wanted, first, most)

        run.announce(stage="searching")
        try:
            await reducer.bisect()
        except TooManyParts:
            raise Halt("too_many_parts", self._too_many(run, most)) from None
        for other in later:
            await reducer.look_against(other)
        run.announce(stage="dropping what is spare")
        pairs = await reducer.prune()
        _show_found(run, pairs)
        sides = [reducer.small, *(pair.b for pair in pairs)]
        await run.recheck(sides, 1)
        await run.recheck(sides[: max(0, _CONFIRMATIONS - len(sides))], 1)
        await run.gate.confirm_all([source.x])
        run.findings.conclusion = self._conclusion(run, reducer)

    async def _ask_original(self, run: Run) -> Answer:
        """It is asked twice, so that an output which never repeats costs no search."""
        original = await run.samples.take(1)
        with charged_to("original"):
            (wanted,) = await run.gate.ask(original)
        if wanted is NoAnswer.REFUSED and not self._explains_refusals:
            said = f"The box refused the input itself. {run.gate.first_refusal}"
            raise Halt("refusal", said, original[0])
        await run.gate.ask_again(original, "probe", None)
        self._output = run.gate.decisions[wanted]
        return wanted

    async def _others(self, run: Run, wanted: Answer) -> list[Input]:
        """The inputs that can stand in for parts, from the first that gets another answer."""
        with charged_to("search"):
            await _reduction(run).choose_others(run.gate.ask)
            others = _reduction(run).others
            for at, other in enumerate(others.values()):
                if await run.gate.ask(other[None]) != [wanted]:
                    return list(others.values())[at:]
        output = _called(run, self._output)
        if self._against:
            said = f"Both inputs get {output}, so no difference was tested."
        else:
            changes = " or ".join(others)
            said = f"With every part {changes}, the input still gets {output}, so none was tested."
        advice = "Check that the box works, and that it is given the input."
        if run.oracle.describe().get("kind") == "command":
            advice += (
                f" If the two fail for different reasons, tell them apart with {OPTION.output} "
                f"stderr and {OPTION.match}."
            )
        if not self._against:
            advice += f" Or compare the input with one that gets another, by {OPTION.against}."
        raise Halt("untested", f"{said} {advice}")

    def _all_parts(self, run: Run) -> str:
        noun = ("difference", "differences") if self._against else Display(run.space).noun
        return count(_reduction(run).parts, *noun)

    def _too_many(self, run: Run, most: int) -> str:
        return (
            f"More than {most:,} of the {self._all_parts(run)} seem to be needed, as for a "
            f"checksum or a copy of the input. Select the part of the output that matters with "
            f"{OPTION.output} or {OPTION.match}, or make scores into decisions."
        )

    def _conclusion(self, run: Run, reducer: Reducer) -> Conclusion:
        source, kept = _reduction(run), len(reducer.kept())
        some, output = f"{kept:,} of the {self._all_parts(run)}", _called(run, self._output)
        if self._against:
            before = _called(run, run.gate.decisions[run.gate.known(reducer.other[None])[0]])
            reason = f"{some} {'turns' if kept == 1 else 'turn'} {before} into {output}."
            claim = "The other input gets this output once it has the named parts of this one."
        else:
            change = next(words for words, x in source.others.items() if x is reducer.other)
            reason = f"{some} {'is' if kept == 1 else 'are'} enough for {output}."
            claim = f"The input keeps its output when all but the named parts are {change}."
        claim += (
            " No one of the named parts can go. Other parts, or fewer, may be enough as well, and "
            "this says nothing of any other input."
        )
        details, keys = [], [run.space.keys(x[None])[0] for x in (source.x, reducer.small)]
        # A refusal or an exit status can stand for many failures, and the message tells them apart.
        if self._output is NoAnswer.REFUSED:
            original, small = (self._refusals.get(key, "") for key in keys)
            if _only_in([original], [small]):
                before, after = (shorten(show(each), 240) for each in (original, small))
                run.gate.notice("another_refusal", original=before, small=after)
        elif run.is_failure(self._output) or _reads_status(run):
            original, small = (self._stderr.get(key, "") for key in keys)
            if difference := _another_message(original, small):
                lost, new = map(_quoted, difference)
                match = _pattern(difference[0])
                run.gate.notice("another_stderr", original=lost, small=new, match=match)
            elif original:
                reason += f" The program writes {_quoted(original.splitlines())} to stderr."
            if original != small and not difference:
                details = ["The small input's stderr has other numbers in it, or fewer lines."]
        return Conclusion("accept", reason, Guarantee(claim, 1, True, details))

    def _keep_messages(self, call: Call) -> None:
        if len(call.keys) > 1:
            return
        if call.error:
            self._refusals[call.keys[0]] = str(call.error)
        elif stderr := call.batch.trace.stderr.strip():
            self._stderr[call.keys[0]] = stderr

    def amend(self, run: Run, report: Report) -> Report:
        if not self._reducer or (report.stop and report.stop.cause in _UNRELIABLE):
            return report
        source, reducer, kept = _reduction(run), self._reducer, self._reducer.kept()
        original, small, other = map(run.space.value, (source.x, reducer.small, reducer.other))
        explanation = Explanation(original, small, other, self._output, len(kept), source.parts)
        report = replace(report, explanation=explanation)
        if run.findings.conclusion:
            return report
        few = len(kept) <= _NAMED_WHEN_STOPPED
        names = f": {listing(run.names_of(kept), _NAMED_WHEN_STOPPED)}" if few else ""
        reason = (
            f"{report.reason} The smallest input so far that has the output keeps {len(kept):,} of "
            f"the {self._all_parts(run)}{names}."
        )
        output = _called(run, self._output)
        claim = f"The small input got {output}, as the original does. Some parts may be spare."
        return replace(report, reason=reason, guarantee=replace(report.guarantee, claim=claim))


def flaw_in_explanation(report: ReportData) -> str | None:
    """Why the witnesses, even if they replay, would not show that no part of the small input can
    go, or that its parts are the original's."""
    found, space = report.explanation, report.space
    if not found:
        return "it has no small input"
    storage, features = Storage(space), [space.index(name) for name in report.features]
    small = storage.digest(space.code(found.small))
    for witness in report.witnesses:
        if witness.output_a != found.output or storage.digest(space.code(witness.a)) != small:
            return f"the witness for {listing(witness.features)} is not of the small input"
    if not storage.differ_only_in(found.small, found.other, features):
        return "the small input has parts without a witness"
    if any(space.show(found.small, each) != space.show(found.original, each) for each in features):
        return "the small input has parts that the original lacks"
    return None


def _reduction(run: Run) -> Reduction:
    assert isinstance(run.source, Reduction)
    return run.source


def _reads_status(run: Run) -> bool:
    box = run.oracle.describe()
    return (box.get("kind"), box.get("output")) == ("command", "status")


def _called(run: Run, output: Any) -> str:
    """An output, as the object of a sentence."""
    if isinstance(output, NoAnswer):
        return "a timeout" if output is NoAnswer.TIMED_OUT else "a refusal"
    if _reads_status(run) and isinstance(output, int):
        return f"exit status {output}"
    return f"the output {shorten(show(output), 80)}"


def _show_found(run: Run, pairs: Sequence[Pair]) -> None:
    """Unlike `Run.keep_pairs`, this confirms nothing. Most are not yet the final witnesses."""
    run.findings.pairs = list(pairs)
    run.announce()


def _another_message(original: str, small: str) -> tuple[list[str], list[str]] | None:
    """The lines that each stderr has and the other lacks, if the small input has a new line or has
    lost the original's complaint. Numbers do not count, since they are often those of lines."""
    before, after = original.splitlines(), small.splitlines()
    new, lost = _only_in(after, before), _only_in(before, after)
    if new or (before and _complaint(before) in lost):
        return lost or before, new or after
    return None


def _only_in(lines: Sequence[str], others: Sequence[str]) -> list[str]:
    known = {_NUMBER.sub("0", line) for line in others}
    return [line for line in lines if _NUMBER.sub("0", line) not in known]


def _complaint(lines: Sequence[str]) -> str:
    """The first line that speaks of an error, or else the last. Indented ones quote a source."""
    return next((line for line in lines if _ERROR.match(line)), lines[-1])


def _quoted(lines: Sequence[str]) -> str:
    return shorten(show(_complaint(lines).strip()), 160) if lines else "nothing"


def _pattern(lines: Sequence[str]) -> str:
    """Words to follow the option `match`: a pattern for the complaint, which a shell can take."""
    if not lines:
        return "for the part that counts"
    message = _PLACE.sub("", _complaint(lines).strip())[:_LONGEST_PATTERN]
    return "'{}'".format(_NUMBER.sub("[0-9]+", re.sub(r"[^\w :-]", ".", message)))
