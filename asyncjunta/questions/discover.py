"""Which features does the box depend on?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from asyncjunta.options.questions import CURVE_SAMPLES, DiscoverOptions
from asyncjunta.questions.at_most import name_features
from asyncjunta.reports.model import CurvePoint
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run
from asyncjunta.testers.ranking.curve import by_falling_share, changes_by_length

_LONG_LIST = 8


class Discover(Question):
    name = "discover"
    title_of_acceptance = "Found"

    def __init__(self, options: DiscoverOptions) -> None:
        self._curve_samples = options.curve_samples or (CURVE_SAMPLES if options.curve else 0)

    def recorded(self) -> dict[str, Any]:
        return {"tester": "bisect", "curve_samples": self._curve_samples}

    def wording(self, settings: Mapping[str, Any]) -> str:
        nouns = settings["nouns"]
        return f"Which {nouns.features} does the {nouns.box} depend on?"

    async def answer(self, run: Run) -> None:
        await name_features(run, None)
        if len(run.findings.pairs) >= _LONG_LIST:
            run.gate.notice("long_list")
        if self._curve_samples:
            await _measure_curve(run, self._curve_samples)


async def _measure_curve(run: Run, samples: int) -> None:
    run.announce(stage="measuring the curve")
    context = replace(run.context, sample=run.samples.take, strata={})
    order = await by_falling_share(context, run.features_found(), samples)
    points = await changes_by_length(context, order, samples, run.settings.delta)
    await run.confirm_all()
    if run.context.strata:
        run.gate.notice("curve_over_all")
    run.findings.curve = [
        CurvePoint(
            k=k,
            added=run.space.name(order[k - 1]) if k else None,
            reproduced=samples - changed,
            samples=samples,
            at_least=1 - bound,
        )
        for k, (changed, bound) in enumerate(points)
    ]
