"""Running a block tester, which knows only bits, on any space."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from asyncjunta.errors import UsageError
from asyncjunta.runs import claims
from asyncjunta.runs.run import Run
from asyncjunta.spaces import Inputs
from asyncjunta.testers import blocks
from asyncjunta.testers.base import Pair
from asyncjunta.text import listing


async def at_most(run: Run, k: int, tester: str, constants: str, binarize: bool) -> None:
    view = run.source.two_valued()
    if view.lossy and not binarize:
        names = listing([run.space.name(feature) for feature in view.lossy])
        raise UsageError(
            f"The {tester} tester needs features with two values, and these can have more: "
            f"{names}. Use `binarize` to let two real values stand for each, or the `tester` "
            "bisect, which takes any values."
        )
    real: WeakKeyDictionary[Pair, Pair] = WeakKeyDictionary()

    async def sample(count: int) -> Inputs:
        bits = view.bits(await run.draw(count))
        run.record(view.inputs(bits))
        return bits

    def hold(pairs: Sequence[Pair]) -> None:
        for pair in pairs:
            if pair not in real:
                a, b = view.inputs(pair.a), view.inputs(pair.b)
                real[pair] = replace(pair, features=run.space.differing(a, b), a=a, b=b)
        run.hold([real[pair] for pair in pairs])

    n, epsilon, delta = run.space.size, run.settings.epsilon, run.settings.delta
    run.announce(
        expected=blocks.expected_queries(
            tester, n=n, k=k, epsilon=epsilon, delta=delta, constants=constants
        )
    )
    pairs = await {"zhang": blocks.zhang, "liu": blocks.liu}[tester](
        lambda bits: run.ask(view.inputs(bits)),
        sample,
        run.lab.rng,
        n=n,
        k=k,
        epsilon=epsilon,
        delta=delta,
        width=run.width,
        constants=constants,
        hold=hold,
    )
    hold(pairs)
    if len(pairs) > k:
        await run.conclude(claims.too_many(k))
    else:
        await run.conclude(claims.close_to_junta(run, k, constants == "paper", bool(view.lossy)))
