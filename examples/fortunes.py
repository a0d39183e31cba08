"""Which words make a decision tree call a fortune cookie one about computers?

The texts are those of Debian's package `fortunes`. The tree is seen only through its answers, and
its own splits are then used to check the result.
"""

import re
import sys
from pathlib import Path

from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from asyncjunta import Texts, discover_sync
from asyncjunta_adapters import FunctionOracle

FOLDER = Path("/usr/share/games/fortunes")
COMPUTING = {"computers", "debian", "knghtbrd", "linux", "linuxcookie", "perl"}


def fortunes():
    """Every fortune, and the category of each."""
    if not (FOLDER / "computers").exists():
        sys.exit("This needs the Debian package fortunes: sudo apt-get install fortunes")
    texts, categories = [], []
    for file in sorted(FOLDER.iterdir()):
        if file.is_file() and not file.suffix:
            entries = re.split(r"^%\n", file.read_text(encoding="utf-8"), flags=re.MULTILINE)
            found = [entry.strip() for entry in entries if entry.strip()]
            texts += found
            categories += [file.name] * len(found)
    return texts, categories


def train(texts, categories):
    """A tree with 16 leaves, and the words that it splits on."""
    words = CountVectorizer(binary=True)
    tree = DecisionTreeClassifier(max_leaf_nodes=16, random_state=0)
    model = make_pipeline(words, tree).fit(texts, [each in COMPUTING for each in categories])
    splits = tree.tree_.feature[tree.tree_.feature >= 0]
    return model, set(words.get_feature_names_out()[splits])


if __name__ == "__main__":
    strings, categories = fortunes()
    model, splits = train(strings, categories)
    texts = Texts(strings)
    print(texts, end="\n\n")
    report = discover_sync(FunctionOracle(model), texts, epsilon=0.02, seed=1)
    print(report, end="\n\n")
    print("Named, and split on:", *sorted(splits.intersection(report.features)))
    print("Named, and not split on:", *sorted(set(report.features) - splits) or ["none"])
    print("Split on, and too rare to be named:", *sorted(splits - set(report.features)) or ["none"])
    if len(sys.argv) > 1:
        report.save(sys.argv[1])
