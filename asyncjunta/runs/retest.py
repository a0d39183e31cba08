"""Repeating the statistical test of a witness, for `verify` on a noisy box."""

from collections import Counter
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from asyncjunta.core.types import Answer
from asyncjunta.core.values import freeze
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.space import Space
from asyncjunta.reports.model import Evidence, Witness
from asyncjunta.testers.noise import Repeats, SignTest

_FIRST_WAVE = 6
_RISK_OF_A_WRONG_FAILURE = 1e-4
_SHRINKAGE = 4
"""A witness fails once its gap is shown to be below its recorded gap divided by this. The recorded
one is somewhat too large, since the test stopped when it looked its best."""
_PATIENCE = 40
"""A retest gives up after this many times the recorded repeats."""
_DETERMINISTIC = Evidence(repeats=25, count_a=25, count_b=0, risk=0)


@dataclass(frozen=True)
class Retest:
    shown: bool | None
    """Whether the difference is still there, or None if the repeats ran out first."""
    commonest: tuple[Answer, Answer]
    evidence: Evidence


async def retest(witness: Witness, space: Space, gate: Gate, repeats: Repeats) -> Retest:
    recorded = witness.evidence or _DETERMINISTIC
    least_gap = (recorded.count_a - recorded.count_b) / max(1, recorded.repeats) / _SHRINKAGE
    pairs = [(witness.a, witness.b), *witness.pooled_with]
    in_turn = cycle([(space.code(a), space.code(b)) for a, b in pairs])
    test = SignTest(freeze(witness.output_a), repeats.next_risk())
    on_a: Counter[Answer] = Counter()
    on_b: Counter[Answer] = Counter()
    shown = None
    while shown is None and test.gap.trials <= _PATIENCE * max(1, recorded.repeats):
        wave = max(1, min(gate.free_slots() // 2, max(_FIRST_WAVE, test.gap.trials // 8)))
        a, b = (np.array(side) for side in zip(*islice(in_turn, wave), strict=True))
        for answer_a, answer_b in await repeats.ask_pairs(a, b):
            test.add(answer_a, answer_b)
            on_a[answer_a] += 1
            on_b[answer_b] += 1
        if test.shown:
            shown = True
        elif test.gap.below(least_gap, _RISK_OF_A_WRONG_FAILURE):
            shown = False
    commonest = on_a.most_common(1)[0][0], on_b.most_common(1)[0][0]
    return Retest(shown, commonest, Evidence(*test.counts))
