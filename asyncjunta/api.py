"""`check` and `discover`, and their blocking twins."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, Literal, Unpack

from asyncjunta.calling import blocking
from asyncjunta.errors import UsageError
from asyncjunta.names import Names, listed
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import Report
from asyncjunta.runs import questions
from asyncjunta.runs.conduct import conduct
from asyncjunta.runs.run import Run
from asyncjunta.settings import Options, Settings, one_of, whole

FORBID_EPSILON = 0.001


async def check(
    oracle: Oracle,
    inputs: Any,
    k: int | None = None,
    *,
    allow: Names | None = None,
    forbid: Names | None = None,
    flip_samples: int = 400,
    tester: Literal["bisect", "zhang", "liu"] = "bisect",
    constants: Literal["tuned", "paper"] = "tuned",
    binarize: bool = False,
    **options: Unpack[Options],
) -> Report:
    """Test whether the box depends on at most `k` features, on none outside `allow`, or on none
    in `forbid`.

    `inputs` is a `Table`, `Bits`, `Bytes`, `Flags`, `Environment` or `Sampler`, or what `Table`
    or `Sampler` takes. The oracle is opened if it is not open yet.

    For each barred feature found, `flip_samples` fresh samples measure how often changing it alone
    changes the output.

    A rejection is a proof, with a witness for each feature. An acceptance holds with confidence
    1 - `delta`, up to a share `epsilon` of samples, and `report.guarantee` has its exact claim.
    With `bisect` that costs about 2 ln(1/delta)/epsilon queries, plus log2(n) for each feature.

    Bad usage, or a box that fails before its first answer, raises a `JuntaError`. Any later fault
    gives an 'inconclusive' report with all that was found. docs/options.md lists the options.
    """
    if (k is not None) + (allow is not None) + (forbid is not None) != 1:
        raise UsageError("Ask exactly one question: give `k`, `allow` or `forbid`.")
    one_of("tester", tester, ["bisect", "zhang", "liu"])
    one_of("constants", constants, ["tuned", "paper"])
    if tester == "bisect" and (binarize or constants != "tuned"):
        raise UsageError("`binarize` and `constants` are for the `tester` zhang or liu.")
    if tester != "bisect" and k is None:
        raise UsageError("`allow` and `forbid` work only with the `tester` bisect.")
    if constants == "paper" and options.get("delta") is not None:
        raise UsageError("The paper's `constants` promise 2/3, so they take no `delta`.")

    defaults = {"epsilon": FORBID_EPSILON} if forbid is not None else {}
    defaults |= {"delta": 1 / 3} if constants == "paper" else {}
    run = partial(conduct, oracle, inputs, Settings.of(options, **defaults))
    asked: dict[str, Any] = {"tester": tester}
    samples = whole("flip_samples", flip_samples, 0)
    if allow is not None:
        asked |= {"allow": listed(allow), "flip_samples": samples}
        return await run("allow", asked, lambda r: questions.allow(r, asked["allow"], samples))
    if forbid is not None:
        asked |= {"forbid": listed(forbid), "flip_samples": samples}
        return await run("forbid", asked, lambda r: questions.forbid(r, asked["forbid"], samples))
    asked["k"] = k = whole("k", k, 0)
    answer: Callable[[Run], Awaitable[None]] = partial(questions.at_most, k=k)
    if tester != "bisect":
        from asyncjunta.runs import blocks

        asked |= {"constants": constants, "binarize": bool(binarize)}
        answer = partial(blocks.at_most, **asked)
    return await run("at_most_k", asked, answer)


async def discover(
    oracle: Oracle,
    inputs: Any,
    *,
    curve: bool = False,
    curve_samples: int | None = None,
    **options: Unpack[Options],
) -> Report:
    """Name the features that the box depends on, each with a witness, until replacing all the
    rest changes the output less than `epsilon` of the time, with confidence 1 - `delta`.

    `curve` adds the fidelity curve, measured on 500 fresh samples or on `curve_samples`. That
    costs up to 1.5m + 2.5 queries a sample for m features. All else is as in `check`.
    """
    if curve not in (True, False):
        raise UsageError("`curve` is true or false. For its size, give `curve_samples`.")
    default = questions.CURVE_SAMPLES if curve else 0
    samples = default if curve_samples is None else whole("curve_samples", curve_samples, 1)
    asked = {"tester": "bisect", "curve_samples": samples}
    answer = partial(questions.discover, curve_samples=samples)
    return await conduct(oracle, inputs, Settings.of(options), "discover", asked, answer)


check_sync = blocking(check)
discover_sync = blocking(discover)
