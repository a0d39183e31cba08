"""What the two questions about barred features share."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from asyncjunta.core.text import listing, look_up
from asyncjunta.errors import UsageError
from asyncjunta.inputs.hooks import Hints
from asyncjunta.inputs.source import Source
from asyncjunta.options.questions import TAKES, CheckOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import claims
from asyncjunta.reports.model import Flip, ReportData
from asyncjunta.runs.question import Question, refuse_others
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.context import Pair
from asyncjunta.testers.forbidden import Target, count_flips
from asyncjunta.testers.noise.shifts import MOST_OUTPUTS, Coverage
from asyncjunta.testers.stats.risk import interval


class Barring(Question):
    """A question about a list of features, which the option of the question's own name gives."""

    bars_features = True
    verdict_word: ClassVar[str]
    """What a rejection calls the features that it found."""

    def __init__(self, options: CheckOptions) -> None:
        refuse_others(options, {self.name, *TAKES[self.name]}, OPTION[self.name])
        self._options = options
        self.names = options.given[self.name]

    def recorded(self) -> dict[str, Any]:
        flip_samples = self._options.flip_samples
        recorded = {"tester": "bisect", self.name: self.names, "flip_samples": flip_samples}
        return recorded | {"tolerant": True} if self.tolerant else recorded

    def listed_features(self, run: Run) -> Sequence[int]:
        """The features that the list means. From now on the report names them one by one."""

        def find(name: str) -> Sequence[int]:
            try:
                return run.space.select(name)
            except UsageError:
                if name not in Hints(run.source).dropped:
                    raise
            raise UsageError(f"The column {name!r} is not sent to the box, so it is not tested.")

        features = sorted({feature for found in look_up(self.names, find) for feature in found})
        run.findings.settings[self.name] = run.names_of(features)
        return features

    def refuting(self, run: Run, pairs: Sequence[Pair]) -> Sequence[Pair]:
        barred = set(self.barred(run))
        return [pair for pair in pairs if barred.issuperset(pair.features.tolist())]

    def rejection(self, run: Run) -> Conclusion:
        return claims.barred(run, self.verdict_word)

    @classmethod
    def listed_in(cls, report: ReportData) -> set[int]:
        return set(look_up(report.settings.get(cls.name, ()), report.space.index))

    async def measure_flips(self, run: Run) -> None:
        """Measure how often each barred feature that was found changes the output alone."""
        samples = self._options.flip_samples
        features = [feature for feature in run.features_found() if run.source.varies(feature)]
        # A noisy box's answers also differ by chance, so its witnesses' counts stand instead.
        if not (features and samples) or run.settings.noisy:
            return
        run.announce(stage="measuring flip rates")
        measured: dict[int, Flip] = {}
        for source, group in by_samples(run, features).items():
            context = replace(run.context, sample=partial(run.samples.take, source=source))
            selected = source is not run.source
            target = Target(group, context, partial(run.change, source=source), selected)
            among = "samples that have it" if selected else "samples"
            for feature, flips in zip(group, await count_flips(target, samples), strict=True):
                low, high = interval(flips, samples, run.settings.delta)
                measured[feature] = Flip(run.space.name(feature), flips, samples, low, high, among)
        await run.confirm_all()
        run.findings.flips = [measured[feature] for feature in features]


async def target_of(run: Run, source: Source, features: Sequence[int]) -> Target:
    """These features, to be changed in samples from this source, in the run's strata."""
    context = await run.context_over(source, listing(run.names_of(features)))
    return Target(features, context, partial(run.change, source=source), source is not run.source)


def doubt_gaps(run: Run, coverage: Coverage) -> None:
    """Have an acceptance of a noisy box say which shifts it has not bounded."""
    if coverage.left_out:
        run.gate.notice("shifts_not_compared", features=run.names_of(sorted(coverage.left_out)))
    if not coverage.all_outputs:
        run.gate.notice("outputs_not_compared", most=MOST_OUTPUTS)


def by_samples(run: Run, features: Sequence[int]) -> dict[Source, list[int]]:
    """The features, grouped by the samples on which they are changed."""
    groups: dict[Source, list[int]] = {}
    for feature in features:
        groups.setdefault(run.source.holding(feature), []).append(feature)
    return groups
