"""Telling whether a journal belongs to a run."""

import hashlib
import json

from asyncjunta.core.decisions import Rule
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import shorten
from asyncjunta.core.values import show
from asyncjunta.errors import JournalError
from asyncjunta.gate.gate import REVISION
from asyncjunta.inputs.source import Source
from asyncjunta.journal.file import Journal
from asyncjunta.oracle import Oracle


def adopt(journal: Journal, oracle: Oracle, source: Source, rule: Rule, noisy: bool) -> None:
    """Make a new journal this run's, or refuse one that this run must not continue."""
    inputs = json.dumps(source.space.describe()).encode() + source.fingerprint()
    mine = {"box": oracle.describe(), "inputs": hashlib.sha256(inputs).hexdigest()}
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
