"""Running a block tester, which knows only bits, on any space."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count, listing, percent
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import TwoValued
from asyncjunta.questions import claims
from asyncjunta.questions.options import CheckOptions
from asyncjunta.questions.run import Conclusion, Run
from asyncjunta.reports.model import Guarantee
from asyncjunta.testers import blocks
from asyncjunta.testers.base import Pair


async def _by_blocks(
    algorithm: Callable[..., Awaitable[list[Pair]]], run: Run, options: CheckOptions
) -> None:
    k, tester, constants = options.given["k"], options.tester, options.constants
    view = run.source.two_valued()
    if view.lossy and not options.binarize:
        names = listing(run.names_of(view.lossy))
        raise UsageError(
            f"The {tester} tester needs features with two values, and these can have more: "
            f"{names}. Use {OPTION.binarize} to let two real values stand for each, or the "
            f"{OPTION.tester} bisect, which takes any values."
        )
    real: WeakKeyDictionary[Pair, Pair] = WeakKeyDictionary()

    async def sample(count: int) -> Inputs:
        bits = view.bits(await run.samples.draw(count))
        run.samples.record(view.inputs(bits))
        return bits

    def keep(pairs: Sequence[Pair]) -> None:
        for pair in pairs:
            if pair not in real:
                a, b = view.inputs(pair.a), view.inputs(pair.b)
                real[pair] = replace(pair, features=run.space.differing(a, b), a=a, b=b)
        run.keep_pairs([real[pair] for pair in pairs])

    n, epsilon, delta = run.space.size, run.settings.epsilon, run.settings.delta
    run.announce(
        expected=blocks.expected_queries(
            tester, n=n, k=k, epsilon=epsilon, delta=delta, constants=constants
        )
    )
    pairs = await algorithm(
        lambda bits: run.ask(view.inputs(bits)),
        sample,
        run.context.rng,
        n=n,
        k=k,
        epsilon=epsilon,
        delta=delta,
        width=run.width,
        constants=constants,
        hold=keep,
    )
    keep(pairs)
    if len(pairs) > k:
        await run.conclude(claims.too_many(run, k))
    else:
        await run.conclude(_close_to_junta(run, k, constants == "paper", view))


by_zhang = partial(_by_blocks, blocks.zhang)
by_liu = partial(_by_blocks, blocks.liu)


def _close_to_junta(run: Run, k: int, printed: bool, view: TwoValued) -> Conclusion:
    subject = "With two values standing for each feature, the box" if view.lossy else "The box"
    reason = f"{subject} is close to one that depends on at most {count(k, 'feature')}."
    confident = "With the paper's confidence of 2/3, which is not fully proved"
    claim = (
        f"{confident if printed else claims.confident(run)}: some function of at most "
        f"{count(k, 'feature')} agrees with the box on more than "
        f"{percent(1 - run.settings.epsilon)} of samples."
    )
    if view.lossy:
        claim += " This speaks only of that two-valued view, not of the real values."
    elif view.caveat:
        claim += f" {view.caveat}"
    confidence = 2 / 3 if printed else 1 - run.settings.delta
    return Conclusion("accept", reason, Guarantee(claim, confidence, not printed))
