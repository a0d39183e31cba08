"""A model file as the box."""

import codecs
import functools
import hashlib
import io
import json
import os
import pickle
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.extras import extra
from asyncjunta.errors import JuntaError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Trace
from asyncjunta.outputs.containers import is_from
from asyncjunta.readers.user_file import GIB, UserFile
from asyncjunta_adapters.function.model import Model, unchanged
from asyncjunta_adapters.function.networks import network_of
from asyncjunta_adapters.function.onnx_model import OnnxModel
from asyncjunta_adapters.function.options import CLASS_SCORES, SCORES
from asyncjunta_adapters.function.oracle import FunctionOracle
from asyncjunta_adapters.function.trained import TrainedModel

_LARGEST = 4 * GIB
_ONNX_START = b"\x08"
"""In an ONNX file's protocol buffer, this tags the first field, its version."""
_LOCATION = re.compile(rb"\x0a\x08location\x12([\x01-\x7f])")
"""This, ending in the length of a name, comes before the name of a file of weights."""
_PICKLE_STARTS = (
    b"\x80",
    b"c",
    b"(",
    b"\x78",
    b"\x1f\x8b",
    b"BZh",
    b"\xfd7z",
    b"\x5d",
    b"\x04\x22",
)
"""Pickles, and the compressed forms that joblib writes."""
_FATAL_ONLY = 4


class ModelOracle(FunctionOracle):
    """A saved model. `output_name` is the method, or the ONNX output, to ask.

    It is described by a digest of the file, so a journal refuses a model that was trained again.
    """

    def __init__(self, path: str, *, output_name: str | None = None, **options: Any) -> None:
        file = UserFile.at(path, _LARGEST)
        contents = _contents(file)
        digest = hashlib.sha256(b"".join(hashlib.sha256(each).digest() for _, each in contents))
        saved = _Saved(digest.hexdigest(), output_name, options.get("output"), contents)
        try:
            model, loaded_as = _loaded(saved)
        except JuntaError as error:
            raise file.error(f"cannot be used. {error}") from None
        except (Exception, SystemExit) as error:
            raise file.error(f"cannot be loaded: {explain(error)}{_advice(error)}") from None
        super().__init__(_Travelling(saved), name=file.path.name, **options)
        self._description = {"digest": saved.digest[:32], "output_name": model.output_name}
        if loaded_as:
            self._description["loaded_as"] = loaded_as

    def describe(self) -> dict[str, Any]:
        return super().describe() | self._description


@dataclass(frozen=True)
class _Saved:
    """The bytes of a model's files, and what is to be asked of it."""

    digest: str
    output_name: str | None
    selection: str | None
    contents: list[tuple[str, bytes]] = field(compare=False, repr=False)


class _Travelling(Model):
    """A model that reaches a worker as the bytes of its files, and is loaded once there."""

    def __init__(self, saved: _Saved) -> None:
        super().__init__(unchanged)
        self._saved = saved

    def reply(self, make_batch: Callable[[], Any], trace: Trace) -> Any:
        model, _ = _loaded(self._saved)
        return model.reply(make_batch, trace)


def _contents(file: UserFile) -> list[tuple[str, bytes]]:
    """The model's file by name, and then any that hold the weights of an ONNX model."""
    content = file.read()
    contents = [(file.path.name, content)]
    if content.startswith(_ONNX_START):
        names = {content[at.end() : at.end() + ord(at[1])] for at in _LOCATION.finditer(content)}
        for name in map(os.fsdecode, sorted(names)):
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise file.error(f"keeps weights outside its own folder, in {name!r}.")
            contents.append((name, UserFile.at(file.path.parent / name, _LARGEST).read()))
    return contents


@functools.lru_cache(maxsize=1)
def _loaded(saved: _Saved) -> tuple[Model, str | None]:
    """The model, and the class that loaded it, where that changes what a file answers."""
    content = saved.contents[0][1]
    if content.startswith(_ONNX_START):
        session = _session(saved.contents)
        return OnnxModel(session, saved.output_name, saved.selection, content), None
    model = _model(content, saved.output_name)
    method = "predict" if hasattr(model, "predict") else None
    if saved.output_name in (None, SCORES, CLASS_SCORES, method) and (network := network_of(model)):
        network.output_name = method
        return network, None
    by_class = is_from(model, "xgboost") and hasattr(model, "get_booster")
    loaded_as = (
        type(model).__name__ if by_class and not content.startswith(_PICKLE_STARTS) else None
    )
    return TrainedModel(model, saved.output_name), loaded_as


def _model(content: bytes, output_name: str | None) -> Any:
    if content.startswith(b"CBM1"):
        return _catboost(content, "cbm")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    if content.startswith((b"tree\n", b"tree\r\n")):
        import lightgbm

        return lightgbm.Booster(model_str=content.decode().replace("\r\n", "\n"))
    if content.startswith(b"{") and b"learner" in content[:64]:
        return _xgboost(bytearray(content), output_name)
    if content.startswith(b"{") and b'"features_info"' in content and b'_trees"' in content:
        return _catboost(content, "json")
    if not content.startswith(_PICKLE_STARTS):
        raise UsageError(
            "It is not a joblib, pickle, ONNX, LightGBM, XGBoost or CatBoost file. Load it, as you "
            f"must a PyTorch or Keras file, in a module of your own, and give {OPTION.python}."
        )
    if find_spec("joblib"):
        return import_module("joblib").load(io.BytesIO(content))
    if not content.startswith((b"\x80", b"c", b"(")):
        raise UsageError("It is compressed, and needs joblib to be installed.")
    return pickle.loads(content)


def _xgboost(content: bytearray, output_name: str | None) -> Any:
    """The file as the class that saved it. Unlike a booster, XGBoost's scikit-learn classes give
    labels, and leave out the trees after an early stop.

    Where the booster gives the same, it is used, since stored reports and journals describe it.
    """
    import xgboost

    booster = xgboost.Booster(model_file=content)
    kind = json.loads(booster.attr("scikit_learn") or "{}").get("_estimator_type")
    last = booster.num_boosted_rounds() - 1
    uses_all_trees = int(booster.attr("best_iteration") or last) == last
    objective = json.loads(booster.save_config())["learner"]["objective"]["name"]
    gives_the_same = (
        kind != "classifier"
        or output_name == "predict"
        or (output_name == SCORES and objective != "multi:softmax")
        or (output_name == CLASS_SCORES and objective == "multi:softprob")
    )
    if kind is None or (uses_all_trees and gives_the_same):
        return booster
    classes = {"classifier": xgboost.XGBClassifier, "regressor": xgboost.XGBRegressor}
    model = classes.get(kind, xgboost.XGBRanker)()
    model.load_model(content)
    return model


def _catboost(content: bytes, form: str) -> Any:
    """The file as the class for its task, since the base class predicts only raw sums."""
    catboost = import_module("catboost")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        path.write_bytes(content)
        model = catboost.CatBoost().load_model(str(path), form)
        loss = str(model.get_all_params().get("loss_function"))
        if model._is_classification_objective(loss):
            return catboost.CatBoostClassifier().load_model(str(path), form)
        if model._is_regression_objective(loss):
            return catboost.CatBoostRegressor().load_model(str(path), form)
        return model


def _session(contents: list[tuple[str, bytes]]) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    onnxruntime = extra("onnxruntime", "onnx", "An ONNX model")
    options = onnxruntime.SessionOptions()
    options.log_severity_level = _FATAL_ONLY  # Each error also comes as an exception.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name, content in contents:
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_bytes(content)
        path = Path(folder, contents[0][0])
        return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


def _advice(error: BaseException) -> str:
    if isinstance(error, ImportError):
        return " Install the packages that it was made with, or run this beside its own modules."
    if "__main__" in explain(error):
        return (
            " It needs code from the script that saved it. Move that code to a module, and save "
            "the model again."
        )
    return " It may be damaged, or made with other versions of its packages."
