"""The sequential test, against exact probabilities."""

import copy
import itertools

import numpy as np
import pytest

from asyncjunta.core.chance import trials_needed
from asyncjunta.testers.stats.betting import MeanTest


def fed(scores, lowest=0):
    test = MeanTest(lowest)
    test.add(scores)
    return test


def chance_of_ever(shown, chances, trials, lowest=0):
    """The exact chance that `shown` holds within so many trials, for scores with these chances.
    Wealth depends only on how often each score came, so paths with the same counts are merged."""
    going, ever = {(): (MeanTest(lowest), 1.0)}, 0.0
    for _ in range(trials):
        following = {}
        for (seen, (test, chance)), score in itertools.product(going.items(), chances):
            key = tuple(sorted((*seen, score)))
            if key not in following:
                following[key] = [copy.deepcopy(test), 0.0]
                following[key][0].add([score])
            following[key][1] += chance * chances[score]
        ended = {key for key, (test, _) in following.items() if shown(test)}
        ever += sum(following[key][1] for key in ended)
        going = {key: way for key, way in following.items() if key not in ended and way[1] > 1e-9}
    return ever


def test_a_mean_at_the_level_is_shown_on_either_side_within_the_risk_and_not_far_within():
    chances = {0: 0.8, 1: 0.2}
    assert 0.05 < chance_of_ever(lambda test: test.below(0.2, 0.1), chances, 80) <= 0.1
    assert 0.03 < chance_of_ever(lambda test: test.above(0.2, 0.1), chances, 80) <= 0.1


def test_the_same_holds_for_scores_from_minus_one():
    chances = {-1: 0.1, 0: 0.6, 1: 0.3}
    assert 0.03 < chance_of_ever(lambda test: test.below(0.2, 0.1), chances, 20, -1) <= 0.1
    assert 0.03 < chance_of_ever(lambda test: test.above(0.2, 0.1), chances, 20, -1) <= 0.1


@pytest.mark.parametrize("epsilon", [0.3, 0.05, 0.001])
def test_clean_trials_take_little_longer_than_a_streak(epsilon):
    needed = MeanTest().trials_to_show_below(epsilon, 0.05)
    assert trials_needed(epsilon, 0.05) <= needed <= 1.2 * trials_needed(epsilon, 0.05)
    assert fed([0] * needed).below(epsilon, 0.05)
    assert not fed([0] * (needed - 1)).below(epsilon, 0.05)


def test_weighted_scores_keep_the_risk_and_their_order_is_never_looked_at():
    """The guess is always 0, and the floor changes with the scores so far. The mean is 0.2."""
    rng, wrong = np.random.default_rng(0), np.zeros(2)
    for _ in range(300):
        test, seen = MeanTest(), np.zeros(2, bool)
        for _ in range(10):
            floor = 0.25 if test.mean > 0.2 else 0.5
            test.add(np.sort(rng.random(60) < 0.2 * floor) / floor, floor)
            seen |= [test.below(0.2, 0.2), test.above(0.2, 0.2)]
        wrong += seen
    assert 0 < wrong.min() <= wrong.max() < 60


def test_what_was_once_shown_stays_shown():
    assert fed([0] * 80 + [1] * 80).below(0.05, 0.05)
    assert not fed([1] * 80 + [0] * 80).below(0.05, 0.05)


def test_the_bounds_are_where_the_tests_change_their_answer():
    test = fed(np.random.default_rng(0).random(500) < 0.1)
    low, high = test.interval(0.1)
    assert 0.04 < low < test.mean < high < 0.16
    assert (test.below(high, 0.05), test.below(high - 1e-6, 0.05)) == (True, False)
    assert (test.above(low, 0.05), test.above(low + 1e-6, 0.05)) == (True, False)


def test_nothing_is_shown_without_trials_or_at_the_ends_of_the_range():
    assert MeanTest().interval(0.05) == (0, 1)
    assert MeanTest(-1).interval(0.05) == (-1, 1)
    assert not fed([1] * 50).below(1, 0.05)
    assert not fed([0] * 50).above(0, 0.05)
    assert fed([1, 0]).below(1, 0.05)


def test_a_score_out_of_range_is_refused():
    with pytest.raises(ValueError, match="not from 0 to 1"):
        fed([-1])
