"""How a table's columns go together: proxies for a forbidden column, and near-duplicates.

These are facts about the data. They take no query, and are measured in a worker thread.

One measure serves both: how much of a column's variation another column accounts for. A table of
means is fitted on half of the rows, and is scored by its squared error on the other half.
"""

import datetime as dt
import numbers
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import listing, shorten
from asyncjunta.core.types import Inputs
from asyncjunta.core.values import freeze, is_missing, show
from asyncjunta.inputs.hooks import Display, Hints
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Association, Rate
from asyncjunta.reports.view import roughly
from asyncjunta.runs.reach import population
from asyncjunta.runs.run import Run
from asyncjunta.testers.stats.risk import interval

Levels = NDArray[np.intp]
"""For each row, the number of its value or of its band of values."""

_FEWEST_ROWS = 40
_MOST_ROWS = 6_000
_MOST_CELLS = 300_000
_MOST_FORBIDDEN = 8
_MOST_LEADERS = 30
_MOST_CLASSES = 20
"""A column with more values than this is predicted by their order."""
_PRIOR_ROWS = 1
"""Each level's mean is pulled towards the overall mean, as if by this many more rows."""
_RISK_OF_A_FALSE_PROXY = 0.01
_WEAKEST_PROXY = 0.02
_STRONG_PROXY = 0.25
_LARGE_GAP = 0.1
_PROXIES_NAMED = 3
_NEAR_DUPLICATE = 0.9


def of_forbidden(run: Run, features: Sequence[int]) -> list[Association]:
    """For each forbidden column of a table, its values' outputs and its proxies."""
    if not Hints(run.source).about_people:
        return []
    columns, forbidden = _columns(run), run.names_of(features)
    names = forbidden[:_MOST_FORBIDDEN]
    outputs = _outputs_by_value(run, names)
    if not columns:
        return [Association(name, outputs.get(name, {}), {}, 0) for name in names]
    # A forbidden column that the box ignores is no way in for another.
    others = columns.names - set(forbidden)
    return [
        Association(
            name, outputs.get(name, {}), columns.proxies(name, others, len(names)), columns.rows
        )
        for name in names
    ]


def headline(associations: Sequence[Association]) -> str | None:
    """What a pass must add so as not to be quoted as a finding of fairness: the first large gap
    between two values' outputs, and the first strong proxy."""
    gaps = [gap for each in associations if (gap := _gap(each))]
    proxies = [
        f"{proxy} predicts {each.feature}"
        for each in associations
        for proxy, explained in each.proxies.items()
        if explained >= _STRONG_PROXY
    ]
    if not (facts := [*gaps[:1], *proxies[:1]]):
        return None
    return f"That is about direct use only: in this data, {', and '.join(facts)}."


def _gap(association: Association) -> str | None:
    """The widest gap in one output's rate between two values, if it is large and beyond chance."""
    values, widest, said = [*association.outputs], 0.0, None
    for rates in zip(*association.outputs.values(), strict=True):
        least = min(range(len(rates)), key=lambda at: rates[at].high)
        most = max(range(len(rates)), key=lambda at: rates[at].low)
        low, high = rates[least], rates[most]
        gap = round(high.value - low.value, 9)
        if low.high < high.low and gap >= _LARGE_GAP and gap > widest:
            widest = gap
            said = (
                f"the output is {low.of} for {roughly(low.value)} of rows with "
                f"{association.feature} {values[least]} and {roughly(high.value)} with "
                f"{values[most]}"
            )
    return said


def near_duplicates(run: Run) -> dict[str, str] | None:
    """The near-duplicates of the columns that lead a ranking, as facts for a diagnosis."""
    if not run.findings.ranking or not (columns := _columns(run)):
        return None
    named = set(run.names_of(run.features_found()))
    leaders = [each.feature for each in run.findings.ranking if each.feature in named]
    groups = columns.near_duplicates(leaders[:_MOST_LEADERS], columns.names - {*run.space.held})
    if not groups:
        return None
    return {
        "columns": "; ".join(listing(group) for group in groups),
        "group": f" {OPTION.groups} ".join(repr(f"{each[0]}={','.join(each)}") for each in groups),
    }


def _columns(run: Run) -> "_Columns | None":
    """A random excerpt of the rows, if the samples are rows and there are enough of them."""
    hints, most = Hints(run.source), min(_MOST_ROWS, _MOST_CELLS // run.space.cells)
    rows = hints.excerpt(most, np.random.default_rng(0)) if most >= _FEWEST_ROWS else None
    if rows is None or len(rows) < _FEWEST_ROWS:
        return None
    return _Columns(hints.cells(rows))


class _Columns:
    """Rows in random order. Each column has its cells as objects, and a group has several."""

    def __init__(self, cells: Mapping[str, NDArray[Any]]) -> None:
        self.rows = len(next(iter(cells.values())))
        self.names = set(cells)
        self._levels = {name: [*map(_sorted_levels, part.T)] for name, part in cells.items()}
        views = [(name, view) for name, part in self._levels.items() for view in _views(part)]
        self._names = [name for name, _ in views]
        # The levels of all views are numbered together, so that one pass fits them all.
        starts = np.cumsum([0, *(view.max() + 1 for _, view in views)])
        self._table = np.stack([view for _, view in views], axis=1) + starts[:-1]
        self._level_count = int(starts[-1])

    def proxies(self, name: str, among: Collection[str], tests: int) -> dict[str, float]:
        """The few of `among` that account for most of a column. Over `tests` such calls on
        independent columns, the chance of naming any is about 1%."""
        least_z = -NormalDist().inv_cdf(_RISK_OF_A_FALSE_PROXY / tests / len(self._names))
        found = self._accounting_for(name, least_z)
        named = [each for each in found if each in among and found[each] >= _WEAKEST_PROXY]
        return {each: found[each] for each in named[:_PROXIES_NAMED]}

    def near_duplicates(self, names: Sequence[str], among: Collection[str]) -> list[list[str]]:
        """Groups of columns that nearly determine each other. Each starts with one of `names`."""
        groups: list[list[str]] = []
        left = set(among)
        for name in names:
            if name in left:
                left.remove(name)
                twins = [
                    other
                    for other in self._determining(name)
                    if other in left and name in self._determining(other)
                ]
                left.difference_update(twins)
                groups += [[name, *twins]] if twins else []
        return groups

    def _determining(self, name: str) -> list[str]:
        found = self._accounting_for(name, least_z=0)
        return [other for other, part in found.items() if part >= _NEAR_DUPLICATE]

    def _accounting_for(self, name: str, least_z: float) -> dict[str, float]:
        """The fraction of a column's squared error that each column removes, largest first. It
        leaves out those whose gain is under `least_z` standard errors."""
        half = self.rows // 2
        fitted, held_out = self._table[:half], self._table[half:]
        sizes = np.bincount(fitted.ravel(), minlength=self._level_count) + _PRIOR_ROWS
        gains, error = np.zeros(held_out.shape), 0.0
        for target in _targets(self._levels[name]):
            centred = target - target[:half].mean()
            weights = np.repeat(centred[:half], fitted.shape[1])
            means = np.bincount(fitted.ravel(), weights, self._level_count) / sizes
            truth = centred[half:, None]
            gains += (truth - truth.mean()) ** 2 - (truth - means[held_out]) ** 2
            error += float(truth.var())
        gain = gains.mean(axis=0)
        significant = gain > 1e-12 + least_z * gains.std(axis=0) / np.sqrt(len(gains))
        found: dict[str, float] = {}
        for view in np.argsort(-gain, kind="stable"):
            if significant[view]:
                found.setdefault(self._names[view], float(gain[view]) / error)
        return found


def _sorted_levels(cells: NDArray[Any]) -> Levels:
    """Numbers the values in their own order, from 1. A missing value is 0."""
    import pandas as pd  # A run on anything but a table must not wait for it.

    try:
        return pd.factorize(cells, sort=True)[0] + 1
    except (TypeError, ValueError, ArithmeticError):
        # Lists and mixed types have no order, or no hash, but their text does.
        texts = [None if is_missing(cell) else repr(cell) for cell in cells]
        return _sorted_levels(np.array(texts, object))


def _ranks(levels: Levels) -> NDArray[np.float64]:
    """Where each row's value lies among all rows, from 0 to 1."""
    counts = np.bincount(levels)
    return np.asarray((np.cumsum(counts) - counts / 2)[levels] / len(levels))


def _bands(levels: Levels, count: int) -> Levels:
    """Ranges of about equally many rows, numbered from 1. A missing value stays 0."""
    return np.where(levels, 1 + (_ranks(levels) * count).astype(np.intp), 0)


def _together(cells: Sequence[Levels]) -> Levels:
    return np.unique(np.stack(cells, axis=1), axis=0, return_inverse=True)[1].ravel()


def _views(cells: Sequence[Levels]) -> Iterator[Levels]:
    """The ways in which a column may predict: by its values, as a postcode does, or by ranges."""
    band_count = max(2, round(np.sqrt(len(cells[0])) / 2))
    for levels in cells:
        yield levels
        if levels.max() > band_count:
            yield _bands(levels, band_count)
    if len(cells) > 1:
        yield _together(cells)


def _targets(cells: Sequence[Levels]) -> list[NDArray[np.float64]]:
    """A column as numbers to predict: a 0/1 vector for each of a few values, or else its ranks."""
    levels = cells[0] if len(cells) == 1 else _together(cells)
    values = np.unique(levels)
    if len(values) <= _MOST_CLASSES:
        return [(levels == value).astype(np.float64) for value in values]
    return [_ranks(each) for each in cells]


_VALUES_LISTED = 8
_RANGES = 4
_OUTPUTS_LISTED = 4
_LONG_VALUE = 30


def _outputs_by_value(run: Run, names: Sequence[str]) -> dict[str, dict[str, list[Rate]]]:
    samples, outputs = run.samples.answered()
    if len({*map(freeze, outputs)}) < 2 or run.raw_scores():
        return {}
    cells = Hints(run.source).cells(samples)
    _, rows = population(run.source) or (0, np.inf)
    # A table's samples are drawn again and again from its rows, and are worth no more than those.
    worth = 1 / (1 + len(outputs) / rows)
    return {
        name: _rates(
            _named_groups(run, name, samples, cells[name]), outputs, worth, run.settings.delta
        )
        for name in names
    }


def _rates(
    groups: Mapping[str, NDArray[np.intp]], outputs: Sequence[Any], worth: float, delta: float
) -> dict[str, list[Rate]]:
    """For each value of a column, how often its samples got each of the commonest outputs. In the
    intervals, each sample counts as the fraction `worth` of an independent one."""
    answers = [*map(freeze, outputs)]
    decisions = dict(zip(answers, outputs, strict=True))
    commonest = [answer for answer, _ in Counter(answers).most_common(_OUTPUTS_LISTED)]
    table: dict[str, list[Rate]] = {}
    for value, rows in groups.items():
        counts = Counter(answers[row] for row in rows)
        effective = max(1, int(len(rows) * worth))
        table[value] = []
        for answer in commonest:
            rate = counts[answer] / len(rows)
            low = interval(int(rate * effective), effective, delta)[0]
            high = interval(int(np.ceil(rate * effective)), effective, delta)[1]
            output = shorten(show(decisions[answer]), _LONG_VALUE)
            table[value].append(Rate(rate, low, high, len(rows), output))
    return table


def _named_groups(
    run: Run, column: str, samples: Inputs, cells: NDArray[Any]
) -> dict[str, NDArray[np.intp]]:
    """The rows of each value. Many values are cut into ranges, or for text the rare ones pooled."""
    each_cell = [*map(_sorted_levels, cells.T)]
    levels = each_cell[0] if len(each_cell) == 1 else _together(each_cell)
    counts = np.bincount(levels)
    are_many = np.count_nonzero(counts) > _VALUES_LISTED
    is_ordered = len(each_cell) == 1 and all(
        is_missing(each) or isinstance(each, numbers.Number | dt.date) for each in cells[:, 0]
    )
    pooled = np.zeros(len(levels), np.bool_)
    if are_many and not is_ordered:
        pooled = ~np.isin(levels, np.argsort(-counts, kind="stable")[: _VALUES_LISTED - 1])
    bands = _bands(levels, _RANGES) if are_many and is_ordered else levels
    groups = {}
    for band in np.unique(bands[~pooled]):
        rows = np.flatnonzero(bands == band)
        in_order = rows[np.argsort(levels[rows])]
        least, most = (run.space.value(samples[at]) for at in in_order[[0, -1]])
        ends = Display(run.space).show_change(least, most, run.space.index(column))
        name = " to ".join(shorten(end, _LONG_VALUE) for end in dict.fromkeys(ends))
        while name in groups:  # Long values can start alike.
            name += "'"
        groups[name] = rows
    if pooled.any():
        groups["(all others)"] = np.flatnonzero(pooled)
    return groups
