"""Other methods of feature importance. Each is given rows and donors, and sees decisions only."""

import lightgbm
import numpy as np
import sage
import shap
from sklearn.base import BaseEstimator
from sklearn.inspection import permutation_importance

MIXTURES_A_SAMPLE = 32


class Fitted(BaseEstimator):
    def fit(self):
        return self


def permutation(workload, rows, donors, seed):
    labels = workload.predict(rows)
    return permutation_importance(
        Fitted(),
        rows,
        labels,
        scoring=lambda _, x, y: np.mean(workload.predict(x) == y),
        n_repeats=1,
        random_state=seed,
    ).importances_mean


def shap_permutation(workload, rows, donors, seed):
    """Its cheapest setting: one permutation for each row, against a background of one row."""
    total = np.zeros(rows.shape[1])
    for number, (x, donor) in enumerate(zip(rows, donors, strict=True)):
        explainer = shap.PermutationExplainer(
            lambda batch: workload.predict(batch).astype(float),
            shap.maskers.Independent(donor[None].astype(float)),
            seed=seed * len(rows) + number,
        )
        values = explainer(x[None].astype(float), max_evals=2 * len(x) + 1, silent=True).values
        total += np.abs(values[0])
    return total


def sage_permutation(workload, rows, donors, seed):
    """Likewise one background row for each permutation, where its own imputer would use many."""

    class Imputer:
        num_groups = rows.shape[1]

        def __call__(self, x, known):
            return workload.predict(np.where(known, x, donors[: len(x)])).astype(float)[:, None]

    estimator = sage.PermutationEstimator(Imputer(), "mse", random_state=seed)
    labels = workload.predict(rows).astype(float)
    size = len(rows)
    result = estimator(
        rows, labels, batch_size=size, n_permutations=size, detect_convergence=False, bar=False
    )
    return np.abs(result.values) + np.nan_to_num(result.std)


def surrogate(workload, rows, donors, seed):
    """The gains of a LightGBM model that is fitted to the answers on random mixtures of two rows.
    It asks 32 for each row that it is given, and takes them from the whole table."""
    rng = np.random.default_rng(seed)
    count, size = len(rows) * MIXTURES_A_SAMPLE, rows.shape[1]
    x, w = workload.rows[rng.integers(len(workload.rows), size=(2, count))]
    mixtures = np.where(rng.random((count, size)) < rng.random((count, 1)), x, w)
    classes, labels = np.unique(workload.predict(mixtures), return_inverse=True)
    if len(classes) == 1:
        return np.zeros(size)
    model = lightgbm.LGBMClassifier(importance_type="gain", verbose=-1, n_jobs=1, random_state=seed)
    return model.fit(mixtures, labels).feature_importances_


PEERS = {
    "permutation": permutation,
    "SHAP": shap_permutation,
    "SAGE": sage_permutation,
    "surrogate": surrogate,
}


def rows_a_sample(peer, features):
    """About how many rows the peer puts to the model for each sample that it is given."""
    if peer == "surrogate":
        return MIXTURES_A_SAMPLE
    return 2 * features + 1 if peer == "SHAP" else features + 2


def importances(workload, peer, samples, seed):
    """What the peer makes of so many samples. `workload.asked` then has its cost."""
    rng, size = np.random.default_rng(seed), len(workload.rows)
    # Whole passes over the table, so that no row is repeated before it must be.
    rows, donors = (workload.rows[np.resize(rng.permutation(size), samples)] for _ in "xw")
    workload.asked = 0
    return np.abs(PEERS[peer](workload, rows, donors, seed))
