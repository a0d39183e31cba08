"""Running a block tester, which knows only bits, on any space."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from asyncjunta.core.text import count, listing, percent
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import TwoValued
from asyncjunta.options.questions import CheckOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import claims
from asyncjunta.reports.model import Guarantee
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers import blocks
from asyncjunta.testers.base import Pair
from asyncjunta.testers.blocks.plans import FORMERLY_TUNED

T = TypeVar("T")

_RECHECKS = 6
"""How often the inputs behind a statistical rejection are asked again."""


async def by_zhang(run: Run, options: CheckOptions) -> None:
    constants = options.constants
    if constants == "tuned" and run.gate.revision == 1:
        constants = FORMERLY_TUNED
    await _one_sided(blocks.zhang, run, options, constants)


async def by_liu(run: Run, options: CheckOptions) -> None:
    await _one_sided(blocks.liu, run, options, options.constants)


async def by_bshouty(run: Run, options: CheckOptions) -> None:
    k, view = options.given["k"], _two_valued(run, options)
    result = await _on_bits(blocks.bshouty, run, options, view, "tuned")
    if not result.rejected:
        await run.conclude(_close_to_junta(run, k, False, view))
    elif len(result.pairs) > k:
        await run.conclude(claims.too_many(run, k))
    else:
        await _recheck(run, [view.inputs(bits) for bits in result.evidence])
        await run.conclude(_probably_too_many(run, k, len(result.pairs)))


async def _one_sided(
    tester: Callable[..., Awaitable[list[Pair]]], run: Run, options: CheckOptions, constants: str
) -> None:
    k, view = options.given["k"], _two_valued(run, options)
    pairs = await _on_bits(partial(tester, constants=constants), run, options, view, constants)
    if len(pairs) > k:
        await run.conclude(claims.too_many(run, k))
    else:
        await run.conclude(_close_to_junta(run, k, constants == "paper", view))


def _two_valued(run: Run, options: CheckOptions) -> TwoValued:
    view = run.source.two_valued()
    if view.lossy and not options.binarize:
        names = listing(run.names_of(view.lossy))
        raise UsageError(
            f"The {options.tester} tester needs features with two values, and these can have more: "
            f"{names}. Use {OPTION.binarize} to let two real values stand for each, or the "
            f"{OPTION.tester} bisect, which takes any values."
        )
    return view


async def _on_bits(
    tester: Callable[..., Awaitable[T]],
    run: Run,
    options: CheckOptions,
    view: TwoValued,
    constants: str,
) -> T:
    """Run the tester on the view's bits, and keep its pairs as witnesses on real inputs."""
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

    n, k = run.space.size, options.given["k"]
    epsilon, delta = run.settings.epsilon, run.settings.delta
    run.announce(
        expected=blocks.expected_queries(
            options.tester, n=n, k=k, epsilon=epsilon, delta=delta, constants=constants
        )
    )
    return await tester(
        lambda bits: run.ask(view.inputs(bits)),
        sample,
        run.context.rng,
        n=n,
        k=k,
        epsilon=epsilon,
        delta=delta,
        width=run.width,
        hold=keep,
    )


async def _recheck(run: Run, evidence: Sequence[Input]) -> None:
    """One stray answer is enough for a statistical rejection, so the box must repeat each answer
    that led to it, the last time alone. A contradiction ends the run without a verdict."""
    run.announce(stage="confirming")
    for _ in range(_RECHECKS - 1):
        await run.gate.ask_again(evidence, "confirmation", batch=None)
    await run.gate.ask_again(evidence, "confirmation", batch=1)
    await run.gate.confirm_all(evidence)


def _probably_too_many(run: Run, k: int, witnesses: int) -> Conclusion:
    features, delta = count(k, "feature"), run.settings.delta
    reason = f"{claims.confident(run)}, the box depends on more than {features}."
    claim = (
        f"This rejection is statistical, and not a proof: a deterministic box that depends on at "
        f"most {features} is rejected like this at most {percent(delta)} of the time. The report "
        f"has {count(witnesses, 'witness', 'witnesses')}, where a proof takes {k + 1:,}. Every "
        "other tester rejects only with a proof."
    )
    return Conclusion("reject", reason, Guarantee(claim, 1 - delta, False))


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
