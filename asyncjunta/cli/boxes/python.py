"""From options to a Python function or a saved model as the box."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import asyncjunta_adapters as adapters
from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.boxes.kind import BoxKind, DaskOptions, imported, stored
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import Switch, Text
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.function.options import CLASS_SCORES, SCORES, FunctionOptions, ModelOptions

if TYPE_CHECKING:
    from asyncjunta.reports.report import Report

_TITLE = "Python as the box"
_SHARED: list[Option[Any]] = [
    FunctionOptions.frame,
    FunctionOptions.output,
    FunctionOptions.timeout,
    DaskOptions.dask,
]
_MODEL_ENDINGS = (".joblib", ".pkl", ".pickle", ".sav", ".onnx", ".cbm", ".ubj")


class _Flags(Options):
    python = Option(Text(), "MODULE:NAME", "A function, or an object with predict.", common=True)
    unbatched = Option(Switch(), None, "It takes one input, not a batch.")


def _function(reference: str, unbatched: bool = False, **values: Any) -> "adapters.FunctionOracle":
    if reference.endswith(_MODEL_ENDINGS) and ":" not in reference:
        raise UsageError(
            f"{OPTION.python} takes MODULE:NAME. To load the file {reference!r}, give it as "
            f"{OPTION.model}."
        )
    function = imported("python", reference)
    return adapters.FunctionOracle(function, batched=not unbatched, name=reference, **values)


def _model(path: str, **values: Any) -> "adapters.FunctionOracle":
    from asyncjunta_adapters.function.saved import ModelOracle

    # A pickle names its own classes by their modules, which tend to lie in one of these folders.
    sys.path += [str(Path.cwd()), str(Path(path).absolute().parent)]
    return ModelOracle(path, **values)


def _scores_for_a_rule(values: Mapping[str, Any]) -> Values:
    """A threshold on a classifier's labels would test the classifier's own threshold instead."""
    rules = (values.get(name) for name in ("threshold", "argmax", "decimals"))
    if "output" not in values and any(rule is not None for rule in rules):
        return {"output_name": CLASS_SCORES if values.get("argmax") else SCORES}
    return {}


def _function_as_in(report: "Report", values: Values) -> Values:
    if report.box.get("kind") != "python":
        return {}
    return stored(report, ["unbatched", "frame", "output"])


def _model_as_in(report: "Report", values: Values) -> Values:
    if "digest" in report.box and report.box.get("kind") == "python":
        options = stored(report, ["frame", "output", "output_name"])
        if "loaded_as" in report.box and options.get("output_name") == "predict":
            # Asked for by name, `predict` can be the booster's, which gives scores and not labels.
            del options["output_name"]
        return options
    return _scores_for_a_rule(report.settings | values)


KINDS = [
    BoxKind(
        _Flags.python, [_Flags.unbatched, *_SHARED], _function, title=_TITLE, as_in=_function_as_in
    ),
    BoxKind(
        ModelOptions.model,
        [ModelOptions.output_name, *_SHARED],
        _model,
        title=_TITLE,
        as_in=_model_as_in,
        defaults=_scores_for_a_rule,
    ),
]
