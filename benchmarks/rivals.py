"""Other methods of feature importance. Each is given rows, donors, and a function that gives a
column for each class: 1 for the decision and 0 for the rest, or else the scores' logits."""

import warnings

import lightgbm
import numpy as np
import sage
import shap
from shapiq import ProxySPEX
from sklearn.base import BaseEstimator
from sklearn.inspection import permutation_importance

MIXTURES_A_SAMPLE = 32
MASKS_A_SAMPLE = 200


class Fitted(BaseEstimator):
    def fit(self):
        return self


def permutation(workload, outputs, rows, donors, seed):
    return permutation_importance(
        Fitted(),
        rows,
        outputs(rows),
        scoring=lambda _, x, y: -np.mean(np.abs(outputs(x) - y)),
        n_repeats=1,
        random_state=seed,
    ).importances_mean


def shap_permutation(workload, outputs, rows, donors, seed):
    """Its cheapest setting: one permutation for each row, against a background of one row."""
    total = np.zeros(rows.shape[1])
    for number, (x, donor) in enumerate(zip(rows, donors, strict=True)):
        masker = shap.maskers.Independent(donor[None].astype(float))
        explainer = shap.PermutationExplainer(outputs, masker, seed=seed * len(rows) + number)
        values = explainer(x[None].astype(float), max_evals=2 * len(x) + 1, silent=True).values
        total += np.abs(values[0]).sum(axis=1)
    return total


def sage_permutation(workload, outputs, rows, donors, seed):
    """Likewise one background row for each permutation, where its own imputer would use many."""

    class Imputer:
        num_groups = rows.shape[1]

        def __call__(self, x, known):
            return outputs(np.where(known, x, donors[: len(x)]))

    estimator = sage.PermutationEstimator(Imputer(), "mse", random_state=seed)
    size = len(rows)
    result = estimator(
        rows,
        outputs(rows),
        batch_size=size,
        n_permutations=size,
        detect_convergence=False,
        bar=False,
    )
    return np.abs(result.values) + np.nan_to_num(result.std)


def surrogate(workload, outputs, rows, donors, seed):
    """The gains of LightGBM models that are fitted to the outputs on random mixtures of two rows.
    It asks 32 for each row that it is given, and takes them from the whole table."""
    rng = np.random.default_rng(seed)
    count, size = len(rows) * MIXTURES_A_SAMPLE, rows.shape[1]
    x, w = workload.rows[rng.integers(len(workload.rows), size=(2, count))]
    mixtures = np.where(rng.random((count, size)) < rng.random((count, 1)), x, w)
    columns = outputs(mixtures).T
    decisions = np.isin(columns, [0, 1]).all()
    settings = {"importance_type": "gain", "verbose": -1, "n_jobs": 1, "random_state": seed}
    if decisions:
        if len(np.unique(labels := columns.argmax(axis=0))) == 1:
            return np.zeros(size)
        return lightgbm.LGBMClassifier(**settings).fit(mixtures, labels).feature_importances_
    columns = columns[1:] if len(columns) == 2 else columns
    models = (lightgbm.LGBMRegressor(**settings).fit(mixtures, each) for each in columns)
    return sum(model.feature_importances_ for model in models)


def proxy_spex(workload, outputs, rows, donors, seed):
    """It explains the output of each row's own class against one donor, from 200 masks. Its search
    over settings for the proxy is cut to one setting, so that the benchmark ends in minutes."""

    def explain(x, donor, seed):
        own = outputs(x[None]).argmax()

        def game(kept):
            return outputs(np.where(kept, x, donor))[:, own]

        explainer = ProxySPEX(n=len(x), index="SV", max_order=1, random_state=seed)
        explainer.decoder_args = {"max_depth": [3], "learning_rate": [0.1]}
        try:
            with warnings.catch_warnings(action="ignore"):
                values = explainer.approximate(MASKS_A_SAMPLE, game)
        except IndexError:  # It fails where its proxy is constant, and so no feature matters.
            return np.zeros(len(x))
        return np.abs([values[(feature,)] for feature in range(len(x))])

    seeds = range(seed * len(rows), (seed + 1) * len(rows))
    return sum(map(explain, rows, donors, seeds))


PEERS = {
    "permutation": permutation,
    "SHAP": shap_permutation,
    "SAGE": sage_permutation,
    "surrogate": surrogate,
    "ProxySPEX": proxy_spex,
}


def rows_a_sample(peer, features):
    """About how many rows the peer puts to the model for each sample that it is given."""
    fixed = {"surrogate": MIXTURES_A_SAMPLE, "ProxySPEX": MASKS_A_SAMPLE + 1}
    return fixed.get(peer, 2 * features + 1 if peer == "SHAP" else features + 2)


def importances(workload, peer, samples, seed, scores=False):
    """What the peer makes of so many samples. `workload.asked` then has its cost."""
    rng, size = np.random.default_rng(seed), len(workload.rows)
    # Whole passes over the table, so that no row is repeated before it must be.
    rows, donors = (workload.rows[np.resize(rng.permutation(size), samples)] for _ in "xw")
    classes = np.arange(workload.classes)

    def decisions(batch):
        return (workload.predict(batch)[:, None] == classes).astype(float)

    workload.asked = 0
    return np.abs(
        PEERS[peer](workload, workload.logits if scores else decisions, rows, donors, seed)
    )
