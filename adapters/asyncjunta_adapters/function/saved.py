"""A model file as the box."""

import codecs
import functools
import hashlib
import io
import os
import pickle
import re
import tempfile
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.extras import extra
from asyncjunta.errors import JuntaError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import GIB, UserFile
from asyncjunta_adapters.function.models import TrainedModel
from asyncjunta_adapters.function.onnx_session import OnnxModel
from asyncjunta_adapters.function.oracle import FunctionOracle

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
            resolved = _loaded(saved).output_name
        except JuntaError as error:
            raise file.error(f"cannot be used. {error}") from None
        except (Exception, SystemExit) as error:
            raise file.error(f"cannot be loaded: {explain(error)}{_advice(error)}") from None
        super().__init__(saved, name=file.path.name, **options)
        self._description = {"digest": saved.digest[:32], "output_name": resolved}

    def describe(self) -> dict[str, Any]:
        return super().describe() | self._description


@dataclass(frozen=True)
class _Saved:
    """A model that travels to a worker as the bytes of its files, and is loaded once there."""

    digest: str
    output_name: str | None
    selection: str | None
    contents: list[tuple[str, bytes]] = field(compare=False, repr=False)

    def __call__(self, batch: Any) -> Any:
        return _loaded(self)(batch)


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
def _loaded(saved: _Saved) -> OnnxModel | TrainedModel:
    content = saved.contents[0][1]
    if content.startswith(_ONNX_START):
        session = _session(saved.contents)
        return OnnxModel(session, saved.output_name, saved.selection)
    return TrainedModel(_model(content), saved.output_name)


def _model(content: bytes) -> Any:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    if content.startswith((b"tree\n", b"tree\r\n")):
        import lightgbm

        return lightgbm.Booster(model_str=content.decode().replace("\r\n", "\n"))
    if content.startswith(b"{") and b"learner" in content[:64]:
        import xgboost

        return xgboost.Booster(model_file=bytearray(content))
    if not content.startswith(_PICKLE_STARTS):
        raise UsageError(
            "It is not a joblib, pickle, ONNX, LightGBM or XGBoost file. Load it in a module of "
            f"your own, and give {OPTION.python}."
        )
    if find_spec("joblib"):
        return import_module("joblib").load(io.BytesIO(content))
    if not content.startswith((b"\x80", b"c", b"(")):
        raise UsageError("It is compressed, and needs joblib to be installed.")
    return pickle.loads(content)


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
