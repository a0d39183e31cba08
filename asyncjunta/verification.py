"""`verify`: replay a report's witnesses."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import anyio
import numpy as np

from asyncjunta.calling import blocking
from asyncjunta.decisions import Rule
from asyncjunta.errors import UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Query
from asyncjunta.names import look_up
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import Report, Witness
from asyncjunta.runs.conduct import require_oracle
from asyncjunta.runs.limits import capped_width, default_width, limited
from asyncjunta.settings import Settings, TransportOptions
from asyncjunta.testers.base import charged_to
from asyncjunta.text import count, listing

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
    **options: Unpack[TransportOptions],
) -> Verification:
    """Check that a report's witnesses prove what it says, and that the box still gives their
    outputs. It costs two queries a witness. An acceptance's bound is not tested again.

    Scores become decisions by the report's rule. Only a `decide` function must be given again.
    """
    require_oracle(oracle)
    if not isinstance(report, Report):
        report = Report.load(report)
    stored = report.settings
    if "decide" in stored and not decide:
        raise UsageError(f"The report's outputs came from {stored['decide']!r}. Give `decide`.")
    recorded = {name: stored.get(name) for name in ("threshold", "decimals", "argmax")}
    settings = Settings.of({**options, **recorded, "count_refusals": stored.get("count_refusals")})
    rule = Rule(settings.threshold, settings.argmax, settings.decimals, decide)
    space = report.space
    oracle.accepts(space)
    gate = Gate(oracle, space, settings, rule, capped_width(default_width(oracle), space))
    if flaw := _flaw(report):
        return Verification("failed", f"The report does not hold together: {flaw}.", [], gate.cost)

    replayed: list[Replayed] = []

    async def replay() -> None:
        sides = np.array([space.code(x) for w in report.witnesses for x in (w.a, w.b)])
        recorded = [output for w in report.witnesses for output in (w.output_a, w.output_b)]
        for key, x, output in zip(space.keys(sides), sides, recorded, strict=True):
            gate.courier.once_answered(Query(key, x, "control"), output)
        with charged_to("verification"):
            outputs = [gate.memory.outputs[answer] for answer in await gate.ask(sides)]
        for witness, a, b in zip(report.witnesses, outputs[::2], outputs[1::2], strict=True):
            same = (a, b) == (witness.output_a, witness.output_b)
            replayed.append(Replayed(witness.features, a, b, same))
        # A box that changes its mind cannot refute a witness.
        doubtful = sides[np.repeat([not each.replays for each in replayed], 2)]
        for _ in range(_CHECKS_OF_A_MISMATCH):
            await gate.ask_again(doubtful, "confirmation", None)

    untested = " To test an acceptance's bound again, repeat its run." * bool(report)
    if not report.witnesses:
        reason = f"The report has no witness, so the box was not asked.{untested}"
        return Verification("verified", reason, [], gate.cost)
    end = anyio.current_time() + (settings.deadline or math.inf)
    if halt := await limited(replay, oracle, settings, gate.cost, end):
        return Verification("inconclusive", str(halt), replayed, gate.cost)
    total = count(len(replayed), "witness", "witnesses")
    if failed := sum(not each.replays for each in replayed):
        reason = f"{failed:,} of {total} did not replay: the box now gives other outputs."
        return Verification("failed", reason, replayed, gate.cost)
    reason = f"{len(replayed):,} of {total} replayed, with the outputs in the report.{untested}"
    return Verification("verified", reason, replayed, gate.cost)


def _flaw(report: Report) -> str | None:
    """Why the witnesses would not prove the report even if they replayed."""
    space, settings = report.space, report.settings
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
    barred = set(look_up(settings.get(report.question, ()), space.index))
    blocks = [set(map(space.index, witness.features)) for witness in report.witnesses]
    proves = {
        "at_most_k": len(blocks) > settings.get("k", math.inf),
        "allow": any(block.isdisjoint(barred) for block in blocks),
        "forbid": any(block <= barred for block in blocks),
    }
    return None if proves.get(report.question) else "its witnesses do not add up to a rejection"


def _called(witness: Witness) -> str:
    return f"the witness for {listing(witness.features, 3) or 'no feature'}"


verify_sync = blocking(verify)
