"""Queries that check the wiring and test nothing: a first look at the box, and the control.

They draw on a generator of their own, so the trials of a seed are the same with and without them.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.progress import charged_to
from asyncjunta.core.text import listing, shorten
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.core.values import NoAnswer
from asyncjunta.errors import UsageError
from asyncjunta.gate.exchanges import Answered, as_json
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import Hints
from asyncjunta.inputs.source import Source
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.decisions import Rule
from asyncjunta.outputs.parts import WHOLE, Part, Replies
from asyncjunta.runs.samples import Samples
from asyncjunta.runs.strata import RAREST_OUTPUT

_SAMPLES, _MIXTURES, _REPEATS = 32, 12, 4
"""A first look must leave two of a preview's 50 queries for the control."""
_SAMPLES_FOR_A_RARE_LABEL = 256
_COMMON_OUTPUT = 0.05
"""The control finds any output that this fraction of the samples get, with confidence 1-δ."""
_EXCERPT = 160
_FEW_DECISIONS = 8
_CELLS_COMPARED = 100_000
"""Echoes are sought in this many cells, and in no picture, since large JSON is slow to make."""


class Control:
    def __init__(
        self,
        source: Source,
        gate: Gate,
        samples: Samples,
        settings: Settings,
        width: int,
        rng: Generator,
        is_failure: Callable[[Any], bool],
    ) -> None:
        self._is_failure = is_failure
        self._source = source
        self._gate = gate
        self._samples = samples
        self._settings = settings
        self._width = width
        self._rng = rng
        self._done = False

    async def first_look(self, finds_decision: bool, *, briefly: bool = False) -> None:
        """Ask some samples and mixtures, and a few of them twice, before any reply is read. With
        `finds_decision`, then choose the part to read. Unless it is `briefly`, that can take more
        samples. The run's trials reuse these answers."""
        self._gate.hold()
        path = None
        try:
            with charged_to("first_look"):
                samples = await self._draw(_SAMPLES)
                await self._gate.ask(samples[:1])  # Alone, so that its request is easy to read.
                inputs = np.concatenate([samples, await self._mixed(samples[:_MIXTURES])])
                room = self._gate.affordable(len(inputs) + _REPEATS)
                await self._gate.ask(inputs[: max(1, room - _REPEATS)])
                again = [each.x for each in self._gate.held()[: self._gate.affordable(_REPEATS)]]
                await self._gate.ask_again(again, "probe", None)
                if finds_decision and not self._settings.decide:
                    path = await self._find_decision(briefly)
        except BaseException:
            self._gate.forget_held()
            raise
        self._gate.read_from_now_on(path)

    async def before_accepting(self, *, clears_the_box: bool, briefly: bool = False) -> None:
        """If the box has made only one decision, look for a second among fresh samples.

        Where its replies differ all the same, the reading may be blind. A verdict that
        `clears_the_box` of using something then searches real data for a rare output too. If none
        turns up, two of those replies stand as the sign `blind_reading`. If it is to be done
        `briefly`, the samples that have been asked are enough.
        """
        if self._done or len(self.results()) > 1:
            return
        self._done = True
        delta = self._settings.delta
        with charged_to("control"):
            if not briefly:
                await self._search(trials_needed(_COMMON_OUTPUT, delta))
            if len(self.results()) > 1 or not await self._replies_differ():
                return
            if clears_the_box and self.has_real_data():
                asked = self._samples.outputs().total()
                await self._search(trials_needed(RAREST_OUTPUT, delta) - asked)

    def results(self) -> list[Answer]:
        """The answers so far, without rare failures. One NaN does not show that a reading works."""
        decisions = self._gate.decisions
        if len(decisions) > _FEW_DECISIONS or not any(map(self._is_failure, decisions.values())):
            return list(decisions)
        times = Counter(self._gate.answers.values())
        often = _COMMON_OUTPUT * times.total()
        return [a for a in decisions if times[a] >= often or not self._is_failure(decisions[a])]

    def replies(self, answered: Sequence[Answered]) -> Replies:
        space = self._source.space
        echoable = [] if space.tensor else answered[: min(_SAMPLES, _CELLS_COMPARED // space.cells)]
        inputs = [space.json(each.x[None])[0] for each in echoable]
        return Replies((each.replies for each in answered), inputs)

    def has_real_data(self) -> bool:
        """Whether the samples are the user's data, and not generated. False before any answer."""
        inputs = np.array([each.x for each in self._gate.whole_replies()[:1]])
        return bool(len(inputs)) and Hints(self._source).distances(inputs) is not None

    async def _search(self, most: int) -> None:
        """Ask up to this many samples in growing waves, as far as the budget goes. Where all
        samples are the same, donors stand in for them."""
        wave = 0
        while most > 0 and len(self.results()) < 2:
            wave = self._gate.affordable(min(2 * wave + 1, self._width, most))
            if not wave:
                return
            if self._source.single:
                inputs = await self._source.donors(wave, self._rng)
            else:
                inputs = await self._draw(wave)
            try:
                await self._gate.ask(inputs)
            except Halt as halt:
                # No trial needed this input, so a box that cannot take it keeps its verdict.
                if halt.x is None or halt.cause not in ("refusal", "box_failed"):
                    raise
                return
            most -= wave

    async def _replies_differ(self) -> bool:
        """A request's id or time also differs, so the two inputs are asked again to rule it out."""
        gate = self._gate
        for confirmed in (False, True):
            results = self.results()
            answered = [e for e in gate.whole_replies() if gate.known(e.x[None])[0] in results]
            replies = self.replies(answered)
            if not (two := replies.two_that_differ()):
                break
            if confirmed or gate.affordable(2) < 2:
                first, second = (shorten(as_json(answered[n].replies[0]), _EXCERPT) for n in two)
                labels = [part.path for part in replies.labels()]
                gate.notice_of_the_box(
                    "blind_reading",
                    first=first,
                    second=second,
                    labels=labels,
                    real_data=self.has_real_data(),
                )
                break
            await gate.ask_again([answered[n].x for n in two], "control", None)
        return "blind_reading" in gate.signs()

    async def _find_decision(self, briefly: bool) -> str | None:
        replies, candidates = self._candidates()
        settled = all(part.varies for part in candidates) and len(replies.by_input) > 1
        if not (settled or briefly or self._source.single):
            await self._gate.ask(await self._draw(self._gate.affordable(_SAMPLES_FOR_A_RARE_LABEL)))
            replies, candidates = self._candidates()
        if not replies.by_input:
            return None
        if len(candidates) != 1:
            raise UsageError(_no_one_decision(replies, candidates, Rule.of(self._settings)))
        path = candidates[0].path
        self._gate.notice_of_the_box("decision_found", path=path)
        return None if path == WHOLE else path

    def _candidates(self) -> tuple[Replies, list[Part]]:
        held = self._gate.held()
        replies = self.replies([each for each in held if not isinstance(each.replies[0], NoAnswer)])
        return replies, replies.candidates(Rule.of(self._settings), self._settings.noisy)

    async def _draw(self, count: int) -> Inputs:
        samples = await self._source.sample(count, self._rng)
        self._samples.record(samples)
        return samples

    async def _mixed(self, samples: Inputs) -> Inputs:
        """The samples with ever more of their features from donors, as trials will make them."""
        space, donors = self._source.space, await self._source.donors(len(samples), self._rng)
        return np.array(
            [
                space.splice(x, donor, self._rng.random(space.size) < (at + 1) / len(samples))
                for at, (x, donor) in enumerate(zip(samples, donors, strict=True))
            ]
        )


def _no_one_decision(replies: Replies, candidates: list[Part], rule: Rule) -> str:
    if candidates:
        paths = listing([part.path for part in candidates])
        said = f"Several parts of the reply could be the decision: {paths}."
        said += f" Choose one with {OPTION.output}."
        if sum(part.is_score for part in candidates) > 1 and not rule.describe():
            said += f" If they are a score for each class, use {OPTION.argmax} instead."
        return said
    if rule.describe():
        (name,) = rule.describe()
        return (
            f"No part of the reply holds scores that vary between samples and fit {OPTION[name]}. "
            f"Leave that out to test the label, or select the scores with {OPTION.output}."
        )
    said = "No part of the reply is steady and could be the decision."
    if unsteady := [part.path for part in replies.unsteady()]:
        said += (
            f" Asking one input again changed {listing(unsteady)}. If the decision is among those, "
            f"select it with {OPTION.output}, and add {OPTION.noisy}."
        )
        return said
    return f"{said} Select it with {OPTION.output}."
