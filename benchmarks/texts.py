"""Texts: queries to a list of words beside occlusion and LIME, and memory for a large corpus.

All methods see decisions only, on Debian's fortunes. `rank` names a list, whose fidelity is then
measured apart: the share of texts that keep their decision when all other words are removed. A peer
explains more and more random texts, and sums each word's importance. Its cost is the queries after
which a list of the same length first comes within half a point of that fidelity. The peers
give no bound, so `rank` is also measured in that way, by stopping it at budgets that double.
"""

import re
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from harness import Targets, header, in_child, row, usage

from asyncjunta import Texts, discover_sync, rank_sync
from asyncjunta_adapters import FunctionOracle

sys.path.append(str(Path(__file__).parent.parent / "examples"))

SEEDS = range(3)
MEASURED_ON = 3000
SLACK = 0.005
LIME_SAMPLES = 100
"""For each text. Its default of 5,000 would cost fifty times as much."""
PATIENCE = 5
"""A peer is stopped once it has taken this many times our queries."""
WORD = re.compile(r"\w+")


class Counted:
    """A model that is paid once for each distinct text, as ours is."""

    def __init__(self, model):
        self.model = model
        self.answers = {}

    def __call__(self, texts):
        if new := [text for text in dict.fromkeys(texts) if text not in self.answers]:
            self.answers.update(zip(new, self.model(new), strict=True))
        return np.array([self.answers[text] for text in texts], np.float64)


def keeping(text, keep):
    return WORD.sub(lambda word: word[0] if keep(word[0].lower()) else "", text)


def fidelity(model, texts, words):
    kept = set(words).__contains__
    return np.mean(model(texts) == model([keeping(text, kept) for text in texts]))


def occlusion(model, text, seed):
    words = list(dict.fromkeys(WORD.findall(text.lower())))
    whole, *without = model([text, *(keeping(text, word.__ne__) for word in words)])
    return [(word, answer != whole) for word, answer in zip(words, without, strict=True)]


def lime(model, text, seed):
    from lime.lime_text import LimeTextExplainer

    def probabilities(texts):
        answers = model(texts)
        return np.column_stack([1 - answers, answers])

    explainer = LimeTextExplainer(feature_selection="none", random_state=seed)
    explanation = explainer.explain_instance(text, probabilities, num_samples=LIME_SAMPLES)
    return [(word.lower(), abs(weight)) for word, weight in explanation.as_list()]


def peer_queries(peer, model, strings, reaches_goal, length, most, seed):
    """Infinite if it takes more than `most`. The list is tried each time the cost grows a fifth."""
    counted, importance, tried_at = Counted(model), Counter(), 500
    for at in np.random.default_rng(seed).permutation(len(strings)):
        if WORD.search(strings[at]):
            for word, weight in peer(counted, strings[at], seed):
                importance[word] += weight
        if (queries := len(counted.answers)) >= min(most, 1.2 * tried_at):
            tried_at = queries
            if reaches_goal([word for word, _ in importance.most_common(length)]):
                return queries
            if queries >= most:
                break
    return np.inf


def ranking_queries(model, texts, epsilon, reaches_goal, length, most, seed):
    """The first budget with which the ranking of a stopped run reaches the goal, or else `most`."""
    budget = 500
    while budget < most:
        box = FunctionOracle(model)
        report = rank_sync(box, texts, epsilon=epsilon, seed=seed, max_queries=budget)
        if reaches_goal([each.feature for each in report.ranking[:length]]):
            return report.cost.queries
        budget *= 2
    return most


def compare(model, strings, texts, epsilon, seed):
    """The list's length and fidelity, and the queries of each method."""
    chosen = np.random.default_rng(100).permutation(len(strings))[:MEASURED_ON]
    measured, judge = [strings[at] for at in chosen], Counted(model)
    report = rank_sync(FunctionOracle(model), texts, epsilon=epsilon, seed=seed)
    length, ours = len(report.features), report.cost.queries
    reached = fidelity(judge, measured, report.features)

    def reaches_goal(words):
        return fidelity(judge, measured, words) >= reached - SLACK

    peers = [
        peer_queries(peer, model, strings, reaches_goal, length, PATIENCE * ours, seed)
        for peer in (occlusion, lime)
    ]
    ranking = ranking_queries(model, texts, epsilon, reaches_goal, length, ours, seed)
    return length, reached, ours, ranking, *peers


def beside_peers(workloads):
    header(
        "model",
        "ε",
        "words",
        "fidelity",
        "`rank`, certified",
        "`rank`, list only",
        "occlusion",
        "LIME",
    )
    for name, (model, strings, epsilon) in workloads.items():
        texts = Texts(strings)
        runs = [compare(model, strings, texts, epsilon, seed) for seed in SEEDS]
        length, reached, *costs = map(statistics.median, zip(*runs, strict=True))
        costs = [f"over {PATIENCE}× certified" if cost == np.inf else cost for cost in costs]
        row(name, epsilon, length, f"{reached:.1%}", *costs)


def write_corpus(path):
    """100,000 texts of 150 words on average, drawn by Zipf's law from half a million, and one of
    nearly the greatest length allowed."""
    rng = np.random.default_rng(0)
    words = np.array([f"w{number}" for number in range(500_000)], object)
    cumulative = np.cumsum(1 / np.arange(1, len(words) + 1))
    with path.open("w") as stream:
        for length in [*rng.integers(20, 280, 99_999), 150_000]:
            chosen = cumulative.searchsorted(rng.random(length) * cumulative[-1])
            print(*words[chosen], file=stream)


def audit_corpus(path, report):
    read = {f"w{number}" for number in range(200, 220)}
    box = FunctionOracle(lambda texts: [not read.isdisjoint(text.split()) for text in texts])
    found = discover_sync(box, Texts.read(path), epsilon=0.01, seed=0)
    assert set(found.features) == read
    found.save(report)
    found.save(report.with_suffix(".html"))


def main():
    # Imported here, so that the process whose memory is measured loads no model.
    from fortunes import fortunes, train
    from sentiment import flagged, negative, offensive

    with tempfile.TemporaryDirectory() as folder:
        corpus, report = Path(folder, "texts.txt"), Path(folder, "report.json")
        in_child(write_corpus, corpus)
        used = usage(audit_corpus, corpus, report)
        detail = f"{corpus.stat().st_size / 1e6:.0f} MB of text, {used.seconds:.0f} s"
        report_size = max(file.stat().st_size for file in Path(folder).glob("report.*")) / 1e6

    strings, categories = fortunes()
    texts, (tree, splits) = Texts(strings), train(strings, categories)
    workloads = {
        "tree, 16 leaves": (tree.predict, strings, 0.02),
        "alt-profanity-check, on the texts that it flags": (offensive, flagged(strings), 0.2),
        "VADER": (negative, strings, 0.2),
    }
    beside_peers(workloads)
    print()

    runs = [discover_sync(FunctionOracle(tree), texts, epsilon=0.02, seed=s) for s in range(20)]
    costs = sorted(run.cost.queries for run in runs)
    spread = f"{costs[0]:,} to {costs[-1]:,}; {sum(cost > 2500 for cost in costs)} over 2,500"
    wrong = {word for run in runs for word in run.features} - splits
    targets = Targets()
    median = round(statistics.median(costs))
    targets.at_most("`discover` on the tree, median of 20 seeds", median, 2500, " queries", spread)
    targets.at_most("words named that the tree does not split on", len(wrong), 0)
    targets.at_most("100,000 texts, peak memory", used.megabytes, 1000, " MB", detail)
    targets.at_most("their report, as JSON or HTML", report_size, 3, " MB")
    targets.finish()


if __name__ == "__main__":
    main()
