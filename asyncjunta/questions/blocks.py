"""Running a block tester, which knows only bits, on any space."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

from asyncjunta.core.text import listing
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.hooks import Views
from asyncjunta.inputs.source import TwoValued
from asyncjunta.options.questions import CheckOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import claims
from asyncjunta.runs.run import Run
from asyncjunta.testers import blocks
from asyncjunta.testers.blocks.loop import FORMERLY_TUNED
from asyncjunta.testers.context import Pair

T = TypeVar("T")

_RECHECKS = 6
"""How often the inputs behind a statistical rejection are asked again."""


async def by_zhang(run: Run, options: CheckOptions) -> None:
    constants = options.constants
    if constants == "tuned" and run.revision == 1:
        constants = FORMERLY_TUNED
    await _one_sided(blocks.zhang, run, options, constants)


async def by_liu(run: Run, options: CheckOptions) -> None:
    await _one_sided(blocks.liu, run, options, options.constants)


async def by_bshouty(run: Run, options: CheckOptions) -> None:
    k, view = options.given["k"], _two_valued(run, options)
    result = await _on_bits(blocks.bshouty, run, options, view, "tuned")
    if not result.rejected:
        await run.conclude(claims.close_to_junta(run, k, False, view))
    elif len(result.pairs) > k:
        await run.conclude(claims.too_many(run, k))
    else:
        # One stray answer can cause such a rejection, so the box must repeat each that led to it.
        await run.recheck([view.inputs(bits) for bits in result.evidence], _RECHECKS)
        await run.conclude(claims.probably_too_many(run, k, len(result.pairs)))


async def _one_sided(
    tester: Callable[..., Awaitable[list[Pair]]], run: Run, options: CheckOptions, constants: str
) -> None:
    k, view = options.given["k"], _two_valued(run, options)
    pairs = await _on_bits(partial(tester, constants=constants), run, options, view, constants)
    if len(pairs) > k:
        await run.conclude(claims.too_many(run, k))
    else:
        await run.conclude(claims.close_to_junta(run, k, constants == "paper", view))


def _two_valued(run: Run, options: CheckOptions) -> TwoValued:
    view = Views(run.source).two_valued()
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
