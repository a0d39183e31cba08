"""A report as the text that its terminal and HTML forms share."""

import math
import shlex
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from asyncjunta.core.text import count, listing, percent, shorten
from asyncjunta.core.values import readable, show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Figure, Finding, Line, Listing
from asyncjunta.inputs.hooks import Display
from asyncjunta.inputs.space import Space
from asyncjunta.reports.model import Association, Rate, ReportData, Witness

_LONG_VALUE = 44
_EXCERPT = 24
_RATES_SHOWN = 12
_OUTPUTS_SHOWN = 4
_LONG_REPLY = 80
_LINES_SHOWN = 12
_INPUTS_OF_MODELS = {"table", "nested", "sparse", "texts", "arrays"}


class Nouns:
    """What a report calls the box and its features: the plainest words that are known to fit."""

    def __init__(self, box: Mapping[str, Any], space: Space) -> None:
        self._space, self._display = space, Display(space)
        self.feature, self.features = self._display.noun
        self.box = {"command": "program", "python": "function", "http": "server"}.get(
            str(box.get("kind")), "box"
        )
        if self.box in ("function", "server") and space.kind in _INPUTS_OF_MODELS:
            self.box = "model"

    def count(self, number: int) -> str:
        return count(number, self.feature, self.features)

    def label(self, name: str) -> str:
        """A feature's name, with a line's text after its number."""
        try:
            feature = self._space.index(name)
        except UsageError:  # A stored space may know only the features that have witnesses.
            return name
        label = self._display.label(feature)
        return name if label == self._space.name(feature) else label

    def listing(self, names: Sequence[str]) -> str:
        """Names for a sentence. Numbers would mean nothing there without their noun."""
        labels = listing([*map(self.label, names[:8]), *names[8:]])
        if not all(name[:1].isdigit() for name in names):
            return labels
        return f"{self.feature if len(names) == 1 else self.features} {labels}"


def nouns(report: ReportData) -> Nouns:
    return Nouns(report.box, report.space)


def title(report: ReportData) -> str:
    """The word that heads the answer."""
    return report.title or report.verdict.capitalize()


def percentage(value: float, rounding: Any = round) -> str:
    """A measured rate. Bounds are rounded outwards, so that they never claim more."""
    digits = 2 if 0 < value < 0.01 else 1
    rounded = rounding(round(value * 10 ** (digits + 2), 9)) / 10**digits
    return f"{rounded:.{digits if rounded else 1}f}%"


def at_least(value: float) -> str:
    return percentage(value, math.floor)


def span(low: float, high: float) -> str:
    return f"{at_least(max(0, low))} to {percentage(high, math.ceil)}"


def roughly(value: float) -> str:
    """An estimate in whole percent, which rounding never turns into none or all."""
    if 0 < value < 0.01 or 0.995 <= value < 1:
        return percentage(value, math.ceil if value < 0.01 else math.floor)
    return f"{value:.0%}"


def confidence(report: ReportData) -> str:
    return percent(1 - report.settings["delta"])


def brief(output: Any) -> str:
    return shorten(show(output), _LONG_VALUE)


# Witnesses.


@dataclass(frozen=True)
class Change:
    """One line of a table of witnesses: what was changed, and what that did to the output."""

    feature: str
    values: str
    """Before and after. A part that an explanation takes out has only the first."""
    outputs: str
    origin: str
    """How near the witness is to a real sample, if that is known."""


@dataclass(frozen=True)
class Changes:
    """Witnesses whose changes had one kind of effect."""

    heading: str
    headers: list[str]
    witnesses: list[Witness]


_EFFECTS = {
    "a": ("that decide whether it fails", "ended the failure"),
    None: ("that it depends on", "changed the output"),
    "both": ("that change how it fails", "gave another failure"),
    "b": ("that only made it fail", "made it fail"),
    "unknown": ("with a failure on one side", "changed the output to or from a failure"),
}
"""By the side of a witness that fails. Reports before format 3 do not say which side that is."""


def by_effect(report: ReportData) -> list[Changes]:
    words = nouns(report)
    feature, features = words.feature.capitalize(), words.features.capitalize()
    if report.question == "explain":
        headers = [feature, "In the input", "Without it, the output changes"]
        if report.settings.get("against"):
            headers = [feature, "This input → the other", "The output then changes"]
        needed = Changes(f"{features} that are needed", headers, report.witnesses)
        return [needed] if report.witnesses else []
    groups: dict[str | None, list[Witness]] = {side: [] for side in _EFFECTS}
    for witness in report.witnesses:
        groups[witness.failing or ("unknown" if witness.failure else None)].append(witness)
    return [
        Changes(f"{features} {which}", [feature, "Changing only this", effect], groups[side])
        for side, (which, effect) in _EFFECTS.items()
        if groups[side]
    ]


def change(report: ReportData, witness: Witness) -> Change:
    words, outputs = nouns(report), effect(witness.output_a, witness.output_b)
    if found := witness.difference:
        outputs = f"{found.place}: {' → '.join(_contrasted(found.a, found.b))}"
    if evidence := witness.evidence:
        tries = "samples" if witness.pooled_with else "tries each"
        on_a, on_b = (
            hits / max(1, evidence.repeats) for hits in (evidence.count_a, evidence.count_b)
        )
        outputs = (
            f"{shorten(show(witness.output_a), _EXCERPT)} {roughly(on_a)} → {roughly(on_b)} "
            f"({evidence.repeats:,} {tries})"
        )
    origin = ""
    if witness.distance is not None:
        origin = "one of this pair" if witness.real else f"{words.count(witness.distance)} away"
    if len(witness.features) > 1:
        block = f"one or more of {listing(witness.features, 4)}"
        return Change(block, "(as they were) → (all switched)", outputs, origin)
    (name,) = witness.features
    feature = report.space.index(name)
    if _takes_parts_out(report):
        return Change(name, shorten(report.space.show(witness.a, feature)), outputs, origin)
    shown = Display(report.space).show_change(witness.a, witness.b, feature)
    return Change(words.label(name), " → ".join(_contrasted(*shown)), outputs, origin)


def _takes_parts_out(report: ReportData) -> bool:
    return report.question == "explain" and not report.settings.get("against")


def effect(before: Any, after: Any) -> str:
    """Of outputs with named parts, such as a program's status and stdout, those that changed."""
    if isinstance(before, dict) and isinstance(after, dict) and before.keys() == after.keys():
        changed = [key for key in before if before[key] != after[key]] or [*before]
        before, after = ({key: side[key] for key in changed} for side in (before, after))
    return " → ".join(_contrasted(*readable(before, after)))


def _contrasted(a: str, b: str) -> tuple[str, str]:
    """Both in full, or if one is long, the place where they first differ."""
    if max(len(a), len(b)) <= _LONG_VALUE:
        return a, b
    differ = (at for at, (x, y) in enumerate(zip_longest(a, b)) if x != y)
    if (start := next(differ, 0) - _EXCERPT // 3) > 0:
        a, b = f"…{a[start:]}", f"…{b[start:]}"
    return shorten(a, _EXCERPT), shorten(b, _EXCERPT)


def overview(report: ReportData) -> Sequence[Figure]:
    """The figures in which this kind of input shows all the named features together."""
    shares = {each.feature: each.share for each in report.ranking}
    findings = []
    for witness in report.witnesses:
        if len(witness.features) == 1:
            (name,) = witness.features
            breaks = witness.failure and witness.failing != "a"  # A cure is no failure.
            feature = report.space.index(name)
            findings.append(Finding(feature, witness.a, witness.b, shares.get(name), breaks))
    return report.space.overview(findings)


def illustrations(report: ReportData, witness: Witness) -> Sequence[Figure]:
    space = report.space
    return space.illustrate(witness.a, witness.b, [*map(space.index, witness.features)])


def side_by_side(report: ReportData, witness: Witness) -> tuple[list[Line], int]:
    """A witness's two inputs line by line, and how many features are left out."""
    changed = [*map(report.space.index, witness.features)]
    lines, left_out = Display(report.space).side_by_side(witness.a, witness.b, changed)
    if not _takes_parts_out(report):
        return lines, left_out
    kept = [line for line in lines if line.changed or line.name in report.features]
    return kept, left_out + len(lines) - len(kept)


def inputs_shown(report: ReportData) -> list[tuple[str, list[str]]]:
    """What follows the headline, each after its label: the small input of an explanation, and the
    exchange or the input that ended the run or raised a doubt."""
    display, shown = Display(report.space), []
    found = report.explanation
    # The table of witnesses lists the parts, but does not say how a text reads.
    if (
        found
        and _takes_parts_out(report)
        and (not report.witnesses or isinstance(found.small, str))
    ):
        shown.append(("The small input", display.show_input(found.small)))
    at_fault = report.stop and report.stop.cause not in ("budget", "deadline", "interrupted")
    if report.exchange and report.exchange.sent and (at_fault or not found):
        shown += report.exchange.lines()
    if report.stop and report.stop.input is not None:
        # A request in base64 or as tensors is no substitute for the input itself.
        culprit = display.show_input(report.stop.input)
        if culprit not in dict(shown).values():
            shown.insert(0, ("The input", culprit))
    return [(label, first_lines(text)) for label, text in shown]


def first_lines(text: str) -> list[str]:
    lines = text.rstrip("\n").split("\n")
    if len(lines) > _LINES_SHOWN:
        lines[_LINES_SHOWN:] = [f"… and {count(len(lines) - _LINES_SHOWN, 'more line')}"]
    return lines


# The ranking.


@dataclass(frozen=True)
class Bar:
    """`low`, `share` and `high` are lengths from 0 to 1, on the chart's own scale."""

    place: str
    """The places in the true order that the intervals leave open, such as '1' or '2–4'."""
    feature: str
    low: float
    share: float
    high: float
    figure: str
    interval: str


@dataclass(frozen=True)
class Chart:
    above: list[Bar]
    """The features that the report names."""
    cut: str | None
    """What the line below them says, if they are a finished list."""
    below: list[Bar]
    """Other features that were seen to matter."""
    caption: str


def chart(report: ReportData) -> Chart | None:
    if not report.ranking:
        return None
    words, scale = nouns(report), max(each.high for each in report.ranking) or 1
    places = _places(report)
    bars = {
        each.feature: Bar(
            place,
            words.label(each.feature),
            each.low / scale,
            each.share / scale,
            each.high / scale,
            percentage(each.share),
            span(each.low, each.high),
        )
        for each, place in zip(report.ranking, places, strict=True)
    }
    caption = f"The {confidence(report)} confidence covers all the intervals at once."
    if not report.joint_intervals:
        caption = "Each interval holds on its own, so the leaders' shares may be overstated."
    elif any("–" in place for place in places):
        caption += " Where they overlap, the order is undecided."
    if report.verdict != "accept":
        return Chart([*bars.values()], None, [], caption)
    named = set(report.features)
    verb = "is" if len(named) == 1 else "are"
    cut = f"the {words.count(len(named))} above {verb} enough" if named else "none is needed"
    above = [bar for name, bar in bars.items() if name in named]
    return Chart(above, cut, [bar for name, bar in bars.items() if name not in named], caption)


def _places(report: ReportData) -> list[str]:
    """One feature is surely above another if its whole interval is. A feature that was never seen
    to matter has no more than the weakest that was, and no more than the others leave."""
    ranking = report.ranking
    if not report.joint_intervals:
        return [""] * len(ranking)
    lows, highs = sorted(each.low for each in ranking), sorted(each.high for each in ranking)
    places, left_over, unseen = [], 1 - sum(lows), report.space.size - len(ranking)
    for each in ranking:
        best = 1 + len(lows) - bisect_right(lows, each.high)
        worst = len(highs) - bisect_left(highs, each.low)
        if each.low <= min(highs[0], left_over):
            worst += unseen
        places.append(f"{best:,}" if best == worst else f"{best:,}–{worst:,}")
    return places


# Measurements.


def measurements(report: ReportData) -> list[str]:
    """A sentence for each rate that the report has measured."""
    words = nouns(report)
    said = [
        f"Changing {words.listing([each.feature])} alone changed the output for {each.flips:,} of "
        f"{each.samples:,} {each.among}: {percentage(each.flips / each.samples)} "
        f"{_interval(report, each.low, each.high)}."
        for each in report.flips
    ]
    beyond = f", beyond the {words.box}'s own noise," if report.noise else ""
    rates = sorted(report.rates, key=lambda rate: -rate.value)[:_RATES_SHOWN]
    for rate in rates or filter(None, [report.rate]):
        if rate.trials:  # Otherwise nothing was left to change, so nothing was measured.
            subject = f"For {rate.of}, the output" if rate.of else "The output"
            if report.ranking:
                subject = f"With the rest replaced, {subject[0].lower()}{subject[1:]}"
            said.append(
                f"{subject} changed{beyond} in {percentage(max(0, rate.value))} of trials "
                f"{_interval(report, rate.low, rate.high)}."
            )
    if report.baseline and report.baseline.trials:
        said.append(
            f"With no {words.feature} kept, it changes about {roughly(report.baseline.value)} of "
            "the time."
        )
    if len(report.retention) > 1:
        worst_first = sorted(report.retention, key=lambda each: each.kept)
        kept = [f"{roughly(each.kept)} of the {brief(each.output)} outputs" for each in worst_first]
        said.append(f"The list keeps about {listing(kept, _OUTPUTS_SHOWN)}.")
    if (noise := report.noise) and noise.trials:
        said.append(
            f"Asked twice, the {words.box} disagrees with itself about "
            f"{roughly(noise.disagreement)} of the time."
        )
    if agreement := report.agreement:
        worst = f" with {agreement.of}, where it agrees least" if agreement.of else ""
        said.append(
            f"The {words.box} gave the expected output for {percentage(agreement.value)} of "
            f"{count(agreement.trials, 'sample')}{worst} "
            f"{_interval(report, agreement.low, agreement.high)}."
        )
    return said


def _interval(report: ReportData, low: float, high: float) -> str:
    return f"({confidence(report)} interval {span(low, high)})"


def outputs_by_value(report: ReportData, association: Association) -> Listing | None:
    """How the outputs fall for each value of a forbidden column, if that was measured."""
    if not association.outputs:
        return None
    outputs = [f"Got {rate.of}" for rate in next(iter(association.outputs.values()))]
    outputs[-1] += f" ({confidence(report)} interval)"
    rows = [[value, *map(_with_interval, rates)] for value, rates in association.outputs.items()]
    return Listing([f"Rows by {association.feature}", *outputs], rows)


def _with_interval(rate: Rate) -> str:
    low, high = math.floor(100 * rate.low), math.ceil(100 * rate.high)
    return f"{roughly(rate.value)} ({low}% to {high}%)"


def proxies(report: ReportData, association: Association) -> str:
    """What the data says of other ways in which a forbidden column could reach the box."""
    words, name = nouns(report), association.feature
    if not association.rows:
        return f"The data has too few rows, or too many columns, to look for proxies for {name}."
    if not association.proxies:
        return (
            f"No single other {words.feature} was found to predict {name} in "
            f"{count(association.rows, 'row')}. Several together still might."
        )
    (best, part), *others = association.proxies.items()
    rest = "".join(f", {other} {roughly(each)}" for other, each in others)
    return (
        f"In this data, {name} can be predicted from {listing([*association.proxies])}. On "
        f"held-out rows, {best} accounts for {roughly(part)} of the variation in {name}{rest}. "
        f"So {name} could reach the {words.box} that way. This run did not test whether it does."
    )


# The run itself.


def tested(report: ReportData) -> str:
    """How the unmodified samples' decisions were spread, and one reply beside its decision."""
    return "" if report.question == "explain" else " ".join(_tested(report))


def _tested(report: ReportData) -> Iterator[str]:
    outputs, total = report.outputs, sum(each.samples for each in report.outputs)
    if len(outputs) == 1:
        yield f"Every unchanged sample got {brief(outputs[0].output)}."
    elif len(outputs) > _OUTPUTS_SHOWN:
        commonest = [f"{each.samples:,} got {brief(each.output)}" for each in outputs[:2]]
        yield f"Of the unchanged samples, {', '.join(commonest)}, and the rest other outputs."
    elif outputs:
        spread = [f"{roughly(each.samples / total)} got {brief(each.output)}" for each in outputs]
        yield f"Of the unchanged samples, {listing(spread)}."
    exchange = report.exchange
    if exchange and exchange.reply and exchange.decision and not exchange.sent:
        reply, decision = (
            shorten(each, _LONG_REPLY) for each in (exchange.reply, exchange.decision)
        )
        if "\n" in reply:
            reply = f"«{' / '.join(reply.splitlines())}»"
        read_as = "" if reply == decision else f", read as {decision}"
        yield f"Example reply: {reply}{read_as}."


def spent(report: ReportData) -> str:
    cost = report.cost
    parts = [f"{count(cost.queries, 'query', 'queries')} in {count(cost.requests, 'request')}"]
    if cost.cache_hits > cost.queries:  # Otherwise the trials would seem to outnumber the answers.
        parts.append(f"{count(cost.cache_hits, 'repeated input')} not sent again")
    if cost.retries:
        parts.append(count(cost.retries, "retry", "retries"))
    if cost.replayed:
        parts.append(f"{count(cost.replayed, 'answer')} from the journal")
    return f"{', '.join(parts)}, {report.seconds:,.1f} s"


def settings(report: ReportData) -> dict[str, Any]:
    """The settings that bear on the result."""
    hidden = {"donor", "epsilon", "delta"} if report.question == "explain" else {"donor"}
    return {
        name: value
        for name, value in report.settings.items()
        if value is not False and name not in hidden
    }


def box(report: ReportData) -> str:
    described = report.box
    if "arguments" in described:
        return shlex.join(described["arguments"])
    name = str(described.get("url") or described.get("name") or described.get("kind"))
    version = ", ".join(f"{field} {each}" for field, each in described.get("version", {}).items())
    return f"{name} ({version})" if version else name
