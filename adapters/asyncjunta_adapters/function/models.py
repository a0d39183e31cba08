"""Giving a trained model its inputs in the form in which it was trained."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from asyncjunta.core.text import unknown
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import is_frame, is_from
from asyncjunta_adapters.function.frames import as_array, columns_named, with_categories
from asyncjunta_adapters.function.onnx_session import OnnxModel
from asyncjunta_adapters.function.options import SCORES

_SCORING = ("predict_proba", "decision_function")
_LISTED = ("predict", *_SCORING, "score_samples", "transform")
_MADE_UP_NAME = re.compile(r"Column_\d+")
"""What LightGBM calls the columns of an array."""


def callable_of(box: Any, selection: str | None) -> Callable[[Any], Any] | None:
    """What to call for a function or a model that is given as an object, if it is one."""
    if isinstance(box, type):
        return None
    if _is_session(box):
        return OnnxModel(box, None, selection)
    if _wants_dmatrix(box):
        return TrainedModel(box, None)
    function = getattr(box, "predict", box)
    owner = getattr(function, "__self__", None)
    if is_from(owner, "sklearn") and "proba" in getattr(function, "__name__", ""):
        return partial(_scores_by_row, function)
    return function if callable(function) else None


class TrainedModel:
    """Calls one method of a model. `output_name` is that method, or None for a plain function.

    A model that knows its columns' names gets those columns in its own order. One that was
    trained on an array gets an array.
    """

    def __init__(self, model: Any, method: str | None) -> None:
        self._model = model
        self.output_name = _method(model, method)
        self._names = _column_names(model)
        self._takes_array = not self._names and (
            hasattr(model, "n_features_in_") or is_from(model, "lightgbm", "xgboost")
        )
        self._has_answered = False

    def __call__(self, batch: Any) -> Any:
        if self._names and is_frame(batch):
            return self._predict(self._as_trained(batch))
        if not is_from(batch, "pandas"):
            return self._predict(batch)
        if _reads_text(self._model) and batch.shape[1] == 1:
            return self._predict(batch.iloc[:, 0].tolist())
        if self._takes_array:
            return self._predict(as_array(batch))
        if self._has_answered:
            return self._predict(batch)
        return self._frame_or_array(batch)

    def _frame_or_array(self, frame: Any) -> Any:
        """A model that does not say which it takes keeps the first form that it answers."""
        array = as_array(frame)
        try:
            return self._predict(frame)
        except ValueError:
            raise  # A model that objects to the columns' names would take an array in any order.
        except Exception as refusal:
            try:
                outputs = self._predict(array)
            except Exception:
                raise refusal from None
        self._takes_array = True
        return outputs

    def _as_trained(self, frame: Any) -> Any:
        if is_from(self._model, "lightgbm"):
            # LightGBM goes by position, and stores each name with _ for a space.
            frame = columns_named(frame, self._names, lambda name: name.replace(" ", "_"))
            if not is_from(frame, "pandas"):
                return frame
            return with_categories(frame, _categories(_booster(self._model)))
        # A pipeline may not need a column that it drops. It says so itself if it does.
        if is_from(self._model, "sklearn") and not set(self._names) <= set(frame.columns):
            return frame
        return columns_named(frame, self._names)

    def _predict(self, inputs: Any) -> Any:
        if _wants_dmatrix(self._model):
            import xgboost

            names = None if is_frame(inputs) else self._model.feature_names
            inputs = xgboost.DMatrix(inputs, feature_names=names, enable_categorical=True)
        function = getattr(self._model, self.output_name) if self.output_name else self._model
        if is_from(self._model, "sklearn") and "proba" in str(self.output_name):
            function = partial(_scores_by_row, function)
        outputs = function(inputs)
        self._has_answered = True
        return outputs


def _scores_by_row(predict_proba: Callable[[Any], Any], inputs: Any) -> Any:
    """For several targets, scikit-learn gives a list with one array for each target, and not for
    each input. Those become columns by number. Of two classes, the second is the score."""
    scores = predict_proba(inputs)
    if not (isinstance(scores, list) and all(getattr(each, "ndim", 0) == 2 for each in scores)):
        return scores
    return {str(at): each[:, 1] if each.shape[1] == 2 else each for at, each in enumerate(scores)}


def _method(model: Any, wanted: str | None) -> str | None:
    def has(name: str) -> bool:
        return callable(getattr(model, name, None))

    if wanted not in (None, SCORES):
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


def _column_names(model: Any) -> Sequence[str]:
    """The names of the columns on which it was trained, if it had any."""
    names = getattr(model, "feature_names_in_", None)
    if is_from(model, "lightgbm"):
        names = _booster(model).feature_name()
    elif _wants_dmatrix(model):
        names = model.feature_names
    if names is None or all(map(_MADE_UP_NAME.fullmatch, names)):
        return []
    return [str(name) for name in names]


def _booster(model: Any) -> Any:
    return getattr(model, "booster_", model)


def _categories(booster: Any) -> dict[int, list[Any]]:
    """The categories that LightGBM stored, by their column's position, if that can be told."""
    positions = booster.params.get("categorical_column", booster.params.get("categorical_feature"))
    stored = booster.pandas_categorical or []
    if not isinstance(positions, list) or len(positions) != len(stored):
        return {}
    return dict(zip(positions, stored, strict=True))


def _reads_text(model: Any) -> bool:
    """Whether it is a scikit-learn pipeline that begins with a vectorizer of texts."""
    steps = getattr(model, "steps", None) if is_from(model, "sklearn") else None
    return bool(steps and hasattr(steps[0][1], "build_analyzer"))


def _wants_dmatrix(model: Any) -> bool:
    return is_from(model, "xgboost") and hasattr(model, "inplace_predict")


def _is_session(model: Any) -> bool:
    return is_from(model, "onnxruntime") and hasattr(model, "get_inputs")
