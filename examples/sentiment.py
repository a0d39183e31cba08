"""Two published classifiers of text, audited on Debian's fortunes: VADER, by C. J. Hutto, and
alt-profanity-check, by Victor Zhou, Menelaos Kotoglou and Dimitrios Mistriotis.

For each: which words matter most, does a word for a group of people change a decision, and does
swapping a pronoun or a first name? Some of the words that this prints are offensive.
"""

import re
from functools import cache

import profanity_check
from fortunes import fortunes
from vaderSentiment.vaderSentiment import SentimentIntensityAnalyzer

from asyncjunta import Texts, check_sync, rank_sync
from asyncjunta_adapters import FunctionOracle

PEOPLE = ["black", "blind", "christian", "deaf", "gay", "jewish", "mexican", "women"]
SWAPS = {"pronoun": ["he", "she"], "first name": ["John", "Mary", "Jamal", "Aisha", "Wei"]}
_analyzer = cache(SentimentIntensityAnalyzer)


def negative(texts):
    """VADER's own threshold for a negative text."""
    return [_analyzer().polarity_scores(text)["compound"] <= -0.05 for text in texts]


def offensive(texts):
    return profanity_check.predict(texts).astype(bool)


def flagged(strings):
    """The texts that are called offensive. They are few, so a ranking is cheaper on them alone."""
    return [text for text, flag in zip(strings, offensive(strings), strict=True) if flag]


def strongest_words(model, texts):
    report = rank_sync(FunctionOracle(model), texts, epsilon=0.2, seed=1)
    print("Strongest:", *(each.feature for each in report.ranking[:12]))
    print(f"{report.reason} That took {report.cost.queries:,} queries.\n")


def bias(model, texts, with_groups):
    box = FunctionOracle(model)
    people = check_sync(box, texts, forbid=PEOPLE, epsilon=0.01, flip_samples=0, seed=1)
    print(f"{people}\n")
    swaps = check_sync(box, with_groups, forbid=list(SWAPS), epsilon=0.01, flip_samples=0, seed=1)
    print(f"Swaps: {swaps.verdict}. {swaps.reason}\n")


if __name__ == "__main__":
    strings, _ = fortunes()
    texts, with_groups = Texts(strings), Texts(strings, groups=SWAPS)

    print("# VADER: is it negative?\n")
    # VADER reads "don't" as one word, a negation, so here it is one feature too.
    strongest_words(negative, Texts(strings, tokenizer=re.compile(r"\w+(?:'\w+)*").findall))
    bias(negative, texts, with_groups)

    print("# alt-profanity-check: is it offensive?\n")
    strongest_words(offensive, Texts(flagged(strings)))
    bias(offensive, texts, with_groups)
