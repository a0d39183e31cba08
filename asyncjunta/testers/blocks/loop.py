"""The main loop, which `zhang` and `liu` share."""

from numpy.random import Generator

from asyncjunta.testers.base import Ask, OnPairs, Pair, Sample
from asyncjunta.testers.blocks.pairs import replaced
from asyncjunta.testers.blocks.plans import Plan, plan_for
from asyncjunta.testers.blocks.relevant import find_relevant_block
from asyncjunta.testers.blocks.special import SpecialBlock


async def zhang(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    *,
    n: int,
    k: int,
    epsilon: float,
    delta: float,
    width: int = 1,
    constants: str = "tuned",
    hold: OnPairs | None = None,
) -> list[Pair]:
    """Disjoint relevant blocks of a function of n bits: k+1 of them reject, fewer accept.

    Never rejects a k-junta. Rejects a function that is ε-far from every k-junta under `sample`
    with probability at least 1-δ. Takes O(k log(k/δ)/ε) queries, and about log2 of its size to
    pin each block. The "paper" constants take Õ(k/ε) whatever n is; they ignore δ, and their 2/3
    is measured but not proved. `hold` is told the blocks so far whenever they change.
    """
    plan = plan_for("zhang", constants, k, epsilon, delta)
    return await _gather_blocks(ask, sample, rng, plan, n, k, width, hold)


async def liu(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    *,
    n: int,
    k: int,
    epsilon: float,
    delta: float,
    width: int = 1,
    constants: str = "tuned",
    hold: OnPairs | None = None,
) -> list[Pair]:
    """The tester of Liu et al. that `zhang` improves on: the same guarantee in Õ(k²/ε) queries.

    With the "paper" constants δ is 1/3, whatever is passed.
    """
    plan = plan_for("liu", constants, k, epsilon, delta)
    return await _gather_blocks(ask, sample, rng, plan, n, k, width, hold)


async def _gather_blocks(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    plan: Plan,
    n: int,
    k: int,
    width: int,
    hold: OnPairs | None,
) -> list[Pair]:
    # The blocks are always disjoint and each is a distinguishing pair, so each has a relevant bit
    # of its own. One-sided error rests on that alone.
    blocks: list[Pair] = []
    special: dict[Pair, SpecialBlock] = {}  # The paper's K. The other blocks are its B.
    rounds = plan.rounds
    while len(blocks) <= k:
        if block := next((block for block in blocks if block not in special), None):
            checked = await plan.check(ask, block, rng, width)  # IsLiteral, in one of its forms.
            if isinstance(checked, SpecialBlock):
                special[block] = checked
                continue
            blocks = replaced(blocks, block, checked)
        else:
            found = await find_relevant_block(
                ask, sample, list(special.values()), rng, n=n, rounds=rounds, width=width
            )
            if found is None:
                break
            blocks = found.blocks
            special = {block: special[block] for block in blocks if block in special}
            if plan.overall:
                rounds -= found.rounds
        if hold:
            hold(tuple(blocks))
    return blocks
