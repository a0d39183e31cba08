"""What the two questions about barred features share."""

from collections.abc import Sequence
from typing import Any

from asyncjunta.core.names import look_up
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta.questions.options import TAKES, CheckOptions
from asyncjunta.questions.question import Question, refuse_others
from asyncjunta.questions.run import Run
from asyncjunta.reports.model import Flip, ReportData
from asyncjunta.testers.measures import count_flips, interval

PROXIES = (
    "A box that does not read a feature can still rely on proxies for it, such as a postcode "
    "for race. This test does not rule that out."
)


class Barring(Question):
    """A question about a list of features, which the option of the question's own name gives."""

    bars_features = True

    def __init__(self, options: CheckOptions) -> None:
        refuse_others(options, {self.name, *TAKES[self.name]}, OPTION[self.name])
        self._options = options
        self._names: list[str] = options.given[self.name]

    def recorded(self) -> dict[str, Any]:
        flip_samples = self._options.flip_samples
        return {"tester": "bisect", self.name: self._names, "flip_samples": flip_samples}

    def listed_features(self, run: Run) -> Sequence[int]:
        """The features that the list means. From now on the report names them one by one."""

        def find(name: str) -> Sequence[int]:
            try:
                return run.space.select(name)
            except UsageError:
                if name not in run.source.dropped:
                    raise
            raise UsageError(f"The column {name!r} is not sent to the box, so it is not tested.")

        features = sorted({feature for found in look_up(self._names, find) for feature in found})
        run.findings.settings[self.name] = run.names_of(features)
        return features

    @classmethod
    def listed_in(cls, report: ReportData) -> set[int]:
        return set(look_up(report.settings.get(cls.name, ()), report.space.index))

    async def measure_flips(self, run: Run) -> None:
        """Measure how often each barred feature that was found changes the output alone."""
        samples = self._options.flip_samples
        features = [feature for feature in run.features_found() if run.source.varies(feature)]
        if not (features and samples):
            return
        run.announce(stage="measuring flip rates")
        counts = await count_flips(run.context, run.change, features, samples)
        await run.confirm_all()
        run.findings.flips = [
            Flip(name, flips, samples, *interval(flips, samples, run.settings.delta))
            for name, flips in zip(run.names_of(features), counts, strict=True)
        ]
