"""Models of scikit-learn, LightGBM, XGBoost and CatBoost, given a table as in their training."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from asyncjunta.core.text import unknown
from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import is_frame, is_from
from asyncjunta_adapters.function.frames import (
    as_array,
    category_signs,
    column_signs,
    columns_named,
    labels_by_name,
    with_categories,
)
from asyncjunta_adapters.function.model import Form, Model, unchanged
from asyncjunta_adapters.function.options import CLASS_SCORES, SCORES

_BOOSTING = ("lightgbm", "xgboost", "catboost")
LIBRARIES = ("sklearn", *_BOOSTING)
_SCORING = ("predict_proba", "decision_function")
_LISTED = ("predict", *_SCORING, "score_samples", "transform")
_MADE_UP_NAME = re.compile(r"Column_\d+")
"""What LightGBM calls the columns of an array."""


class TrainedModel(Model):
    """Calls one method of a model. `output_name` is that method, or None for a plain function.

    A model that knows its columns' names gets those columns in its own order. One that was
    trained on an array gets an array. With `lenient`, which is for a model that the user holds in
    Python, any other frame reaches it as it is.
    """

    def __init__(self, model: Any, method: str | None, *, lenient: bool = False) -> None:
        self.output_name = _method(model, method)
        function = getattr(model, self.output_name) if self.output_name else model
        if is_booster(model):
            function = partial(_through_dmatrix, function, model.feature_names)
        elif is_from(model, "sklearn") and "proba" in str(self.output_name):
            function = partial(_scores_by_row, function)
        super().__init__(function)
        self._model, self._lenient = model, lenient
        self._reader = _first_reader(model)
        self._names = _column_names(self._reader)
        self._category_signs = category_signs(_known_categories(model))
        self._categories = _categories(self._reader) if self._names else {}
        self._takes_array = not self._names and (
            hasattr(model, "n_features_in_") or is_from(self._reader, *_BOOSTING)
        )

    def forms(self, batch: Any) -> Sequence[Form]:
        if self._goes_by_name(batch):
            return [self._as_trained]
        if self._lenient or self._names or not is_from(batch, "pandas"):
            return [unchanged]
        if hasattr(self._reader, "build_analyzer") and batch.shape[1] == 1:
            return [lambda frame: frame.iloc[:, 0].tolist()]  # It is a vectorizer of texts.
        if self._takes_array:
            # CatBoost refuses a category that an array of numbers has turned into a float.
            return [partial(as_array, exact=is_from(self._reader, "catboost"))]
        return [unchanged, as_array]

    def may_take_another_form(self, error: Exception) -> bool:
        """A model that objects to the columns' names would take an array in any order."""
        return not isinstance(error, ValueError)

    def signs(self, batch: Any) -> Signs:
        if self._goes_by_name(batch):
            return column_signs(batch, self._names, self._stored) | self._category_signs
        if not is_frame(batch):
            return {}
        if is_from(self._reader, "catboost") and not self._names:
            # The other libraries refuse such a table themselves.
            takes, given = len(self._reader.feature_names_), batch.shape[1]
            if takes < given:
                return {"more_columns_than_trained": {"takes": takes, "given": given}}
        if self._names and is_from(self._reader, "lightgbm"):
            return {"other_column_names": {"names": list(self._names)}}
        return column_signs(batch, None) if self._takes_array else {}

    def _goes_by_name(self, batch: Any) -> bool:
        if not (self._names and is_frame(batch)):
            return False
        # A pipeline may not need a column that it drops. It says so itself if it does.
        may_lack_some = self._lenient or not is_from(self._model, *_BOOSTING)
        if may_lack_some and is_from(self._model, *LIBRARIES):
            return set(self._names) <= labels_by_name(batch, self._stored).keys()
        return True

    def _stored(self, name: str) -> str:
        return name.replace(" ", "_") if is_from(self._reader, "lightgbm") else name

    def _as_trained(self, frame: Any) -> Any:
        frame = columns_named(frame, self._names, self._stored)
        if self._categories and is_from(frame, "pandas"):
            return with_categories(frame, self._categories)
        return frame


def is_booster(model: Any) -> bool:
    """Whether it is XGBoost's own kind of model, which takes only a DMatrix."""
    return is_from(model, "xgboost") and hasattr(model, "inplace_predict")


def _through_dmatrix(predict: Callable[[Any], Any], names: list[str] | None, inputs: Any) -> Any:
    import xgboost

    names = None if is_frame(inputs) else names
    return predict(xgboost.DMatrix(inputs, feature_names=names, enable_categorical=True))


def _scores_by_row(predict_proba: Callable[[Any], Any], inputs: Any) -> Any:
    """For several targets, scikit-learn gives a list with one array for each target. Those become
    columns by number. Of two classes, the second is the score."""
    scores = predict_proba(inputs)
    if not (isinstance(scores, list) and all(getattr(each, "ndim", 0) == 2 for each in scores)):
        return scores
    return {str(at): each[:, 1] if each.shape[1] == 2 else each for at, each in enumerate(scores)}


def _method(model: Any, wanted: str | None) -> str | None:
    def has(name: str) -> bool:
        return callable(getattr(model, name, None))

    if wanted not in (None, SCORES, CLASS_SCORES):
        if not has(wanted):
            raise UsageError(unknown("method", wanted, filter(has, _LISTED)))
        return wanted
    found = next(filter(has, [*_SCORING, "predict"] if wanted else ["predict"]), None)
    if isinstance(model, type) or not (found or callable(model)):
        raise UsageError(
            f"The file holds a {type(model).__name__}, which has no predict. Name another method "
            f"with {OPTION.output_name}, or load the file in a module and give {OPTION.python}."
        )
    return found


def _first_reader(model: Any) -> Any:
    """The model that reads the table: this one, or the one to which scikit-learn's pipelines,
    searches and ensembles pass it on. They do not know the names that CatBoost or LightGBM keep."""
    if is_from(model, *_BOOSTING) or not is_from(model, "sklearn"):
        return model
    steps = [step for _, step in getattr(model, "steps", ()) if step not in (None, "passthrough")]
    inner = [
        *steps,
        *(vars(model).get(name) for name in ("best_estimator_", "estimator_", "estimator")),
        *(each.estimator for each in vars(model).get("calibrated_classifiers_", ())),
        *vars(model).get("estimators_", ()),
    ]
    if steps and hasattr(steps[0], "build_analyzer"):
        return steps[0]
    readers = map(_first_reader, inner[:1] if steps else inner)
    reader = next(filter(_column_names, readers), model)
    # An ensemble's member may have been given only some of the columns.
    own, its = ([name.replace(" ", "_") for name in _column_names(m)] for m in (model, reader))
    return reader if own in ([], its) else model


def _column_names(model: Any) -> Sequence[str]:
    """The names of the columns on which it was trained, if it had any."""
    if is_from(model, "lightgbm"):
        booster = _booster(model)
        names = booster.feature_name() if hasattr(booster, "feature_name") else None
    elif is_from(model, "catboost"):
        names = model.feature_names_
        if names == [str(at) for at in range(len(names or ()))]:
            return []
    elif is_booster(model):
        names = model.feature_names
    else:
        names = getattr(model, "feature_names_in_", None)
    if names is None or all(_MADE_UP_NAME.fullmatch(str(name)) for name in names):
        return []
    return [str(name) for name in names]


def _known_categories(model: Any) -> dict[str, Any]:
    """By column, the categories that the model's first step knows. CatBoost keeps only hashes."""
    known: dict[str, Any] = {}
    if is_from(model, "lightgbm", "xgboost"):
        if names := _column_names(model):
            known = {names[at]: each for at, each in _categories(model).items()}
    elif is_from(model, "sklearn"):
        fitted = vars(model)
        inner = [step for _, step in fitted.get("steps", ())[:1]]
        inner += [step for _, step, _ in fitted.get("transformers_", ())]
        for step in (*inner, fitted.get("best_estimator_")):
            known |= _known_categories(step)
        if "categories_" in fitted and "feature_names_in_" in fitted:
            known = dict(zip(model.feature_names_in_, model.categories_, strict=True))
    return known


def _booster(model: Any) -> Any:
    return getattr(model, "booster_", model)


def _categories(model: Any) -> dict[int, list[Any]]:
    """The categories that a boosted model stores, by their column's position, if that is known."""
    if is_from(model, "lightgbm"):
        return _lightgbm_categories(_booster(model))
    return _xgboost_categories(model) if is_from(model, "xgboost") else {}


def _lightgbm_categories(booster: Any) -> dict[int, list[Any]]:
    positions = booster.params.get("categorical_column", booster.params.get("categorical_feature"))
    stored = booster.pandas_categorical or []
    if not isinstance(positions, list) or len(positions) != len(stored):
        return {}
    return dict(zip(positions, stored, strict=True))


def _xgboost_categories(model: Any) -> dict[int, list[Any]]:
    """XGBoost stores them since version 3.1, and gives them through pyarrow."""
    with suppress(AttributeError, ImportError, ValueError):
        booster = model if is_booster(model) else model.get_booster()
        stored = booster.get_categories(export_to_arrow=True).to_arrow() or ()
        return {at: each.to_pylist() for at, (_, each) in enumerate(stored) if each is not None}
    return {}
