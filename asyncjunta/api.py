"""`check` and `discover`, and their blocking twins."""

from typing import Any, Unpack

from asyncjunta.core.calling import blocking
from asyncjunta.core.names import Names
from asyncjunta.core.settings import Keywords
from asyncjunta.oracle import Oracle
from asyncjunta.questions.catalogue import question_to_check
from asyncjunta.questions.discover import Discover
from asyncjunta.questions.options import CheckOptions, DiscoverOptions
from asyncjunta.reports.report import Report
from asyncjunta.runs.execute import execute


async def check(
    oracle: Oracle,
    inputs: Any,
    k: int | None = None,
    *,
    allow: Names | None = None,
    forbid: Names | None = None,
    flip_samples: int = CheckOptions.flip_samples.default,
    tester: str = CheckOptions.tester.default,
    constants: str = CheckOptions.constants.default,
    binarize: bool = False,
    **options: Unpack[Keywords],
) -> Report:
    """Test whether the box depends on at most `k` features, on none outside `allow`, or on none
    in `forbid`.

    `inputs` is a `Table`, `Bits`, `Bytes`, `Flags`, `Environment` or `Sampler`, or what `Table`
    or `Sampler` takes. The oracle is opened if it is not open yet.

    For each barred feature found, `flip_samples` fresh samples measure how often changing it alone
    changes the output.

    A rejection is a proof, with a witness for each feature. An acceptance holds with confidence
    1 - `delta`, up to a share `epsilon` of samples, and `report.guarantee` has its exact claim.
    docs/verdicts.md says what each costs.

    Bad usage, or a box that fails before its first answer, raises a `JuntaError`. Any later fault
    gives an 'inconclusive' report with all that was found. docs/options.md lists the options.
    """
    asked = CheckOptions(
        k=k,
        allow=allow,
        forbid=forbid,
        flip_samples=flip_samples,
        tester=tester,
        constants=constants,
        binarize=binarize,
    )
    return await execute(question_to_check(asked), oracle, inputs, options)


async def discover(
    oracle: Oracle,
    inputs: Any,
    *,
    curve: bool = False,
    curve_samples: int | None = None,
    **options: Unpack[Keywords],
) -> Report:
    """Name the features that the box depends on, each with a witness, until replacing all the
    rest changes the output less than `epsilon` of the time, with confidence 1 - `delta`.

    `curve` adds the fidelity curve, measured on 500 fresh samples or on `curve_samples`. That
    costs up to 1.5m + 2.5 queries a sample for m features. All else is as in `check`.
    """
    asked = DiscoverOptions(curve=curve, curve_samples=curve_samples)
    return await execute(Discover(asked), oracle, inputs, options)


check_sync = blocking(check)
discover_sync = blocking(discover)
