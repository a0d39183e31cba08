"""Which features does the box depend on?"""

from collections.abc import Mapping
from typing import Any

from asyncjunta.questions.at_most import name_features
from asyncjunta.questions.options import CURVE_SAMPLES, DiscoverOptions
from asyncjunta.questions.question import Question
from asyncjunta.questions.run import Run
from asyncjunta.reports.model import CurvePoint
from asyncjunta.testers.measures import fidelity, upper_bound


class Discover(Question):
    name = "discover"
    title_of_acceptance = "Found"

    def __init__(self, options: DiscoverOptions) -> None:
        self._curve_samples = options.curve_samples or (CURVE_SAMPLES if options.curve else 0)

    def recorded(self) -> dict[str, Any]:
        return {"tester": "bisect", "curve_samples": self._curve_samples}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return "Which features does the box depend on?"

    async def answer(self, run: Run) -> None:
        await name_features(run, None)
        if self._curve_samples:
            await _measure_curve(run, self._curve_samples)


async def _measure_curve(run: Run, samples: int) -> None:
    run.announce(stage="measuring the curve")
    order, changes = await fidelity(run.context, run.features_found(), samples)
    await run.confirm_all()
    risk = run.settings.delta / len(changes)
    run.findings.curve = [
        CurvePoint(
            k=k,
            added=run.space.name(order[k - 1]) if k else None,
            reproduced=samples - changed,
            samples=samples,
            at_least=1 - upper_bound(changed, samples, risk),
        )
        for k, changed in enumerate(changes)
    ]
