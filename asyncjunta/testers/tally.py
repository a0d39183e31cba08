"""The votes that features have had, and the shares that follow from them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from asyncjunta.testers.base import Pair
from asyncjunta.testers.measures import interval
from asyncjunta.testers.rates import Kept

OPEN_VOTES = 80
"""The most votes that the open round takes."""
_ITERATIONS = 25
_UNSEEN = 0.5
"""How many features are taken to be unseen, for each that has had only one vote."""
_RISK_IF_STOPPED = 0.1
"""The part of an interval's risk that is set aside for an open round that is cut short."""


@dataclass(eq=False)
class Round:
    """Trials in which the samples kept the same features, and the votes that came of them."""

    kept: Kept
    votes: Counter[int] = field(default_factory=Counter)
    trials: int = 0
    """Only fresh ones count, so that `changes` over `trials` estimates a rate."""
    changes: float = 0
    """The sum of those trials' scores."""


@dataclass(frozen=True)
class Order:
    """The features that have a witness, by falling share."""

    features: list[int]
    votes: NDArray[np.float64]
    shares: NDArray[np.float64]
    unseen: float
    """A guess at the share of all other features, from those that have had only one vote."""


class Tally:
    """The open round keeps no feature, so its votes are independent draws from the shares. Later
    rounds keep the leaders, and so spend all their votes on telling the other features apart."""

    def __init__(self) -> None:
        self.open = Round([])
        self.complete = False
        """Whether the open round has ended as planned."""
        self.rounds = [self.open]
        self.witnesses: dict[int, Pair] = {}

    def start_round(self, kept: Kept) -> Round:
        self.rounds.append(Round(kept))
        return self.rounds[-1]

    def votes(self) -> int:
        return sum(each.votes.total() for each in self.rounds)

    def order(self) -> Order:
        """Estimate the shares from all rounds, on the model that a round's votes go to the features
        that it does not keep in proportion to their shares (the Plackett-Luce model, fitted by
        minorization). Only the order and the estimates rest on that model, and no claim does."""
        features = list(self.witnesses)
        if not features:
            return Order([], np.zeros(0), np.zeros(0), 0)
        votes = np.array([[each.votes[f] for f in features] for each in self.rounds], float)
        free = np.array([~np.isin(features, each.kept) for each in self.rounds])
        voted = votes.any(axis=1)
        by_round, by_feature, free = votes.sum(axis=1)[voted], votes.sum(axis=0), free[voted]
        shares = by_feature / by_feature.sum()
        for _ in range(_ITERATIONS):
            shares = by_feature / ((by_round / (free @ shares)) @ free)
            shares /= shares.sum()
        places = np.argsort(-shares, kind="stable")
        unseen = _UNSEEN * np.count_nonzero(by_feature == 1) * float(shares.min())
        return Order([features[at] for at in places], by_feature[places], shares[places], unseen)

    def intervals(self, order: Order, risk: float) -> list[tuple[float, float]]:
        """For each feature, an interval that misses its share with probability at most `risk`.

        It is the exact one from the open round alone, widened to reach the estimate. Where a round
        is cut short can depend on its votes, so that case allows for every possible length.
        """
        risk *= 1 - _RISK_IF_STOPPED if self.complete else _RISK_IF_STOPPED / OPEN_VOTES
        votes = [self.open.votes[feature] for feature in order.features]
        # Noise also gives votes to features that have no witness. Shares leave those out.
        exact = {hits: interval(hits, sum(votes), risk) for hits in set(votes)}
        return [
            (min(share, exact[hits][0]), max(share, exact[hits][1]))
            for hits, share in zip(votes, order.shares.tolist(), strict=True)
        ]
