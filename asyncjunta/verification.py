"""`verify`: replay a report's witnesses."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import anyio
import numpy as np

from asyncjunta.core.calling import blocking
from asyncjunta.core.log import logged_run
from asyncjunta.core.purpose import charged_to
from asyncjunta.core.settings import LimitKeywords, Limits, Settings
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count, listing
from asyncjunta.errors import UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.oracle import Oracle
from asyncjunta.questions.catalogue import QUESTIONS
from asyncjunta.reports.model import Witness
from asyncjunta.reports.report import Report
from asyncjunta.runs.execute import require_oracle
from asyncjunta.runs.limits import capped_width, default_width, limited

_CHECKS_OF_A_MISMATCH = 3


@dataclass(frozen=True)
class Replayed:
    """What the box answers now to a witness's two inputs."""

    features: list[str]
    output_a: Any
    output_b: Any
    replays: bool


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true only if the verdict is 'verified'."""

    verdict: Literal["verified", "failed", "inconclusive"]
    reason: str
    witnesses: list[Replayed]
    cost: Cost

    def __bool__(self) -> bool:
        return self.verdict == "verified"


async def verify(
    oracle: Oracle,
    report: Report | str | os.PathLike[str],
    *,
    decide: Callable[[Any], Any] | None = None,
    **options: Unpack[LimitKeywords],
) -> Verification:
    """Check that a report's witnesses prove what it says, and that the box still gives their
    outputs. It costs two queries a witness. An acceptance's bound is not tested again.

    Scores become decisions by the report's rule. Only a `decide` function must be given again.
    """
    require_oracle(oracle)
    if not isinstance(report, Report):
        report = Report.load(report)
    settings = _settings(report, decide, options)
    space = report.space
    oracle.accepts(space)
    gate = Gate(oracle, space, settings, capped_width(default_width(oracle), space))
    if flaw := _flaw(report):
        return Verification("failed", f"The report does not hold together: {flaw}.", [], gate.cost)

    replayed: list[Replayed] = []

    async def replay() -> None:
        sides = np.array([space.code(x) for w in report.witnesses for x in (w.a, w.b)])
        recorded = [output for w in report.witnesses for output in (w.output_a, w.output_b)]
        for x, output in zip(sides, recorded, strict=True):
            gate.once_answered(x, output)
        with charged_to("verification"):
            outputs = [gate.cache.outputs[answer] for answer in await gate.ask(sides)]
        for witness, a, b in zip(report.witnesses, outputs[::2], outputs[1::2], strict=True):
            same = (a, b) == (witness.output_a, witness.output_b)
            replayed.append(Replayed(witness.features, a, b, same))
        # A box that changes its mind cannot refute a witness.
        mismatched = sides[np.repeat([not each.replays for each in replayed], 2)]
        for _ in range(_CHECKS_OF_A_MISMATCH):
            await gate.ask_again(mismatched, "confirmation", None)

    untested = " To test an acceptance's bound again, repeat its run." if report else ""
    if not report.witnesses:
        reason = f"The report has no witness, so the box was not asked.{untested}"
        return Verification("verified", reason, [], gate.cost)
    end = anyio.current_time() + (settings.deadline or math.inf)
    with logged_run():
        halt = await limited(replay, oracle, settings, gate, end)
    if halt:
        return Verification("inconclusive", str(halt), replayed, gate.cost)
    total = count(len(replayed), "witness", "witnesses")
    if failed := sum(not each.replays for each in replayed):
        reason = f"{failed:,} of {total} did not replay: the box now gives other outputs."
        return Verification("failed", reason, replayed, gate.cost)
    reason = f"{len(replayed):,} of {total} replayed, with the outputs in the report.{untested}"
    return Verification("verified", reason, replayed, gate.cost)


def _settings(report: Report, decide: Any, options: Mapping[str, Any]) -> Settings:
    """The limits that the caller gives, and the report's own way of reading outputs."""
    limits = [option.name for option in Limits.declared()]
    for name in Settings(**options).given:
        if name not in limits:
            raise UsageError(
                f"verify does not take {OPTION[name]}. It replays the report's witnesses as they "
                "were found, with the report's own settings."
            )
    stored = report.settings
    if "decide" in stored and not decide:
        raise UsageError(
            f"The report's outputs came from {stored['decide']!r}. Give {OPTION.decide}."
        )
    names = ("threshold", "decimals", "argmax", "count_refusals")
    return Settings(**{**options, **{name: stored.get(name) for name in names}, "decide": decide})


def _flaw(report: Report) -> str | None:
    """Why the witnesses would not prove the report even if they replayed."""
    space = report.space
    covered: set[int] = set()
    for witness in report.witnesses:
        features = [space.index(name) for name in witness.features]
        if witness.output_a == witness.output_b:
            return f"{_called(witness)} has the same output twice"
        if not (features and space.differ_only_in(witness.a, witness.b, features)):
            return f"the inputs of {_called(witness)} also differ elsewhere"
        if not covered.isdisjoint(features):
            return f"{_called(witness)} shares a feature with another"
        covered.update(features)
    singles = {w.features[0] for w in report.witnesses if len(w.features) == 1}
    if unproved := [name for name in report.features if name not in singles]:
        return f"no witness is given for {listing(unproved)}"
    if report.verdict != "reject":
        return None
    blocks = [set(map(space.index, witness.features)) for witness in report.witnesses]
    question = QUESTIONS.get(report.question)
    if question and question.is_rejected_by(report, blocks):
        return None
    return "its witnesses do not add up to a rejection"


def _called(witness: Witness) -> str:
    return f"the witness for {listing(witness.features, 3) or 'no feature'}"


verify_sync = blocking(verify)
