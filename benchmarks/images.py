"""Queries to a list of patches beside SHAP, and the memory and reports of large pictures.

All methods see decisions only, and replace pixels by those of another picture. Our queries include
proving the list's fidelity, and SHAP's do not. SHAP is told the length of our list, and is stopped
as soon as that many of its top patches reproduce as many decisions as ours, less one point.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import Targets, header, in_child, row, usage

from asyncjunta import Images, discover_sync, rank_sync
from asyncjunta_adapters import FunctionOracle

sys.path.append(str(Path(__file__).parent.parent / "examples"))

SEEDS = range(3)
MOST_QUERIES = 40_000
SLACK = 0.01


class Workload:
    """A model of 28×28 pictures that counts its queries, and trials to measure fidelity on."""

    def __init__(self, model, pictures, patch):
        self.model, self.pictures, self.patch, self.asked = model, pictures, patch, 0
        along = np.arange(28) // patch
        self.across = 28 // patch
        self.owner = along[:, None] * self.across + along
        self.trials = pictures[np.random.default_rng(99).integers(len(pictures), size=(2, 4000))]
        self.decisions = model(self.trials[0])

    def predict(self, batch):
        self.asked += len(batch)
        return (self.model(batch) == 8).astype(float)

    def fidelity(self, patches):
        mixed = np.where(np.isin(self.owner, patches), *self.trials)
        return np.mean(self.model(mixed) == self.decisions)

    def number(self, name):
        return self.owner[tuple(map(int, name.split(":")))]


def ours(workload, seed):
    """The queries, the list's length and its fidelity."""
    workload.asked = 0
    pictures = Images(workload.pictures, patch=workload.patch)
    report = rank_sync(FunctionOracle(workload.predict), pictures, seed=seed)
    report.assert_accepted()
    patches = [workload.number(name) for name in report.features]
    return workload.asked, len(patches), workload.fidelity(patches)


def shap_permutation(model, across, seed):
    """One permutation of the patches for each picture, which is its cheapest setting."""
    import shap

    size = across**2
    masker = shap.maskers.Independent(np.zeros((1, size)))
    explainer = shap.PermutationExplainer(model, masker, seed=seed)
    return explainer(np.ones((1, size)), max_evals=2 * size + 1, silent=True)


def shap_partition(model, across, seed):
    """Its default for pictures, which keeps halving the parts that matter most. It is given the
    grid of patches as its picture, so that it spends nothing on finer parts."""
    import shap

    explainer = shap.PartitionExplainer(model, shap.maskers.Image(np.zeros((across, across, 1))))
    return explainer(np.ones((1, across, across, 1)), max_evals=2 * across**2, silent=True)


def peer_queries(workload, peer, length, goal, seed):
    """Its list is checked each time that its queries have grown by a fifth."""

    def model(kept):
        kept = kept.reshape(len(kept), -1)[:, workload.owner]
        return workload.predict(np.where(kept > 0, picture, donor))

    rng, pictures = np.random.default_rng(seed), workload.pictures
    workload.asked, total, due = 0, 0, 0
    while workload.asked <= MOST_QUERIES:
        picture, donor = pictures[rng.integers(len(pictures), size=2)]
        total += np.abs(peer(model, workload.across, int(rng.integers(2**31))).values.ravel())
        if workload.asked >= due:
            due = min(1.2 * workload.asked, MOST_QUERIES)
            if total.any() and workload.fidelity(np.argsort(-total)[:length]) >= goal:
                return workload.asked
    return np.inf


def beside_shap():
    from marked_digits import digits, train

    clean, marked, labels = digits()
    models = {
        name: (train(pictures, labels, weight_decay=0.0001), pictures)
        for name, pictures in {"marked": marked, "clean": clean}.items()
    }
    header(
        "MNIST 3 against 8",
        "patches",
        "list",
        "fidelity",
        "ours",
        "SHAP, permutation",
        "SHAP, partition",
    )
    for name, patch in [("marked", 4), ("clean", 4), ("clean", 2)]:
        workload, results = Workload(*models[name], patch), []
        for seed in SEEDS:
            queries, length, fidelity = ours(workload, seed)
            peers = (
                peer_queries(workload, peer, length, fidelity - SLACK, seed)
                for peer in (shap_permutation, shap_partition)
            )
            results.append((length, fidelity, queries, *peers))
        length, fidelity, *costs = map(statistics.median, zip(*results, strict=True))
        costs = [cost if cost <= MOST_QUERIES else f"over {MOST_QUERIES:,}" for cost in costs]
        row(name, workload.across**2, length, f"{fidelity:.1%}", *costs)


def write_photos(folder):
    """200 crops of 224×224 from the two photographs that scikit-learn ships."""
    from PIL import Image
    from sklearn.datasets import load_sample_images

    photos, rng = load_sample_images().images, np.random.default_rng(0)
    for number in range(200):
        top, left = rng.integers(200), rng.integers(400)
        crop = photos[number % 2][top : top + 224, left : left + 224]
        Image.fromarray(crop).save(folder / f"{number}.png", compress_level=1)


def reads_every_patch(batch):
    """The worst case for a report's size: a random linear rule, so each patch gets a witness."""
    pixels = batch[:, 4::8, 4::8].reshape(len(batch), -1) - 100.0
    return pixels @ np.random.default_rng(0).normal(size=pixels.shape[1]) > 0


def audit(question, photos, reports):
    ask = {"discover": discover_sync, "rank": rank_sync}[question]
    report = ask(FunctionOracle(reads_every_patch), Images.read(photos), seed=0)
    report.save(reports / "report.json")
    report.save(reports / "report.html")


def write_phone_photos(folder):
    """200 JPEG files of 12 megapixels, some turned by EXIF. They are links to four different ones,
    since writing is far slower than reading."""
    from PIL import Image
    from sklearn.datasets import load_sample_images

    photos, tags = load_sample_images().images, Image.Exif()
    for number, orientation in enumerate((1, 1, 6, 3)):
        tags[0x0112] = orientation
        photo = Image.fromarray(photos[number % 2]).resize((4032, 3024))
        photo.save(folder / f"{number}.jpg", exif=tags, quality=92)
    for number in range(4, 200):
        (folder / f"{number}.jpg").hardlink_to(folder / f"{number % 4}.jpg")


def audit_resized(photos):
    box = FunctionOracle(lambda batch: batch[:, :32, :32].mean(axis=(1, 2, 3)) > 128)
    assert discover_sync(box, Images.read(photos, resize=224), seed=0).features == ["0:0"]


def large_pictures():
    targets = Targets()
    with tempfile.TemporaryDirectory() as photos, tempfile.TemporaryDirectory() as reports:
        in_child(write_photos, Path(photos))
        for question in ("discover", "rank"):
            used = usage(audit, question, Path(photos), Path(reports))
            what = f"`{question}` on 200 pictures of 224×224×3"
            targets.at_most(f"{what}: memory", used.megabytes, 1000, " MB", f"{used.seconds:.0f} s")
            for form in ("json", "html"):
                size = (Path(reports) / f"report.{form}").stat().st_size / 1e6
                targets.at_most(f"{what}: {form.upper()} report", size, 5, " MB")
    with tempfile.TemporaryDirectory() as photos:
        in_child(write_phone_photos, Path(photos))
        used = usage(audit_resized, Path(photos))
        what = "`discover` on 200 photos of 12 megapixels, with `resize=224`: memory"
        targets.at_most(what, used.megabytes, 1000, " MB", f"{used.seconds:.0f} s")
    return targets


if __name__ == "__main__":
    # A child's peak memory counts its parent's, so this goes first.
    memory = large_pictures()
    print()
    beside_shap()
    memory.finish()
