"""The questions that can be put to a box, and their blocking twins."""

from typing import Any, Unpack

from asyncjunta.core.calling import blocking
from asyncjunta.core.text import Names
from asyncjunta.inputs.explain.source import Explained
from asyncjunta.options.questions import CheckOptions, DiscoverOptions
from asyncjunta.options.settings import Keywords
from asyncjunta.oracle import Oracle
from asyncjunta.questions.catalogue import question_to_check
from asyncjunta.questions.discover import Discover
from asyncjunta.questions.explain import Explain
from asyncjunta.questions.preview import take_a_look
from asyncjunta.questions.rank import Rank
from asyncjunta.reports.preview import Preview
from asyncjunta.reports.report import Report
from asyncjunta.runs.execute import execute


async def check(
    oracle: Oracle,
    inputs: Any,
    k: int | None = None,
    *,
    allow: Names | None = None,
    forbid: Names | None = None,
    tolerant: bool = False,
    flip_samples: int = CheckOptions.flip_samples.default,
    tester: str = CheckOptions.tester.default,
    constants: str = CheckOptions.constants.default,
    binarize: bool = False,
    **options: Unpack[Keywords],
) -> Report:
    """Test whether the box depends on at most `k` features, on none outside `allow`, or on none
    in `forbid`.

    `inputs` is a `Table`, `Texts`, `Bytes` or any other kind of input, or bare data: a frame, a
    list of strings, an array or a sampler. The oracle is opened if it is not open yet.

    With `tolerant` the box may use other features, as long as they change its output less than
    `epsilon` of the time. A rejection then also needs a rate that is shown to be above `epsilon`.

    For each barred feature found, `flip_samples` fresh samples measure how often changing it alone
    changes the output.

    A rejection has a witness for each feature, which for a deterministic box is a proof. An
    acceptance holds with confidence 1 - `delta`, up to a share `epsilon` of samples, and
    `report.guarantee` has its exact claim. docs/reference/verdicts.md says what each costs.

    Bad usage, or a box that fails before its first answer, raises a `JuntaError`. Any later fault
    gives an 'inconclusive' report with all that was found.
    docs/reference/options.md lists the options.
    """
    asked = CheckOptions(
        k=k,
        allow=allow,
        forbid=forbid,
        tolerant=tolerant,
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
    costs about m + 10 queries a sample for m features. All else is as in `check`.
    """
    asked = DiscoverOptions(curve=curve, curve_samples=curve_samples)
    return await execute(Discover(asked), oracle, inputs, options)


async def rank(oracle: Oracle, inputs: Any, **options: Unpack[Keywords]) -> Report:
    """Order the features by their share of the changes of decision, and name the shortest start of
    that order that can be certified: with confidence 1 - `delta`, taking all other features from a
    donor changes the output less than `epsilon` of the time.

    `report.features` is that list, each with a witness, and `report.ranking` has the shares. A run
    that is stopped still gives the ranking so far. At the defaults, a model with some tens of
    features takes up to about 6,000 queries. All else is as in `check`.
    """
    return await execute(Rank(), oracle, inputs, options)


async def explain(
    oracle: Oracle, inputs: Any, *, against: Any = None, **options: Unpack[Keywords]
) -> Report:
    """Find a few parts of one input that keep its output when all the others are removed.

    `inputs` is one input: `Lines`, `Files`, `Flags`, `Environment`, or `Bytes`, `Texts`, `Images`
    or `Arrays` with one sample. A `str` is a text, `bytes` are a file, and a dict is a JSON
    document. With `against`, an input of the same kind with another output, the parts are the
    differences between the two, and each can also be a table of one row.

    `report.features` names the parts, each with a witness that it cannot go, and
    `report.explanation.small` is the input that they make. A run that is stopped gives the smallest
    input so far. A part costs about log2 n + 5 queries at width 1. The box must be deterministic,
    and the options for trials, such as `epsilon`, do not apply. All else is as in `check`.
    """
    question = Explain(against=against is not None)
    return await execute(question, oracle, Explained(inputs, against), options)


async def preview(oracle: Oracle, inputs: Any, **options: Unpack[Keywords]) -> Preview:
    """Show what the box gets and what is read from its replies, for at most 50 queries.

    It takes the inputs and options of `rank`, and gives no verdict. The result is true if it has no
    doubts. A box that fails gives a doubt, and one that cannot be reached raises a `BoxError`.
    """
    return await take_a_look(oracle, inputs, options)


check_sync = blocking(check)
discover_sync = blocking(discover)
rank_sync = blocking(rank)
explain_sync = blocking(explain)
preview_sync = blocking(preview)
