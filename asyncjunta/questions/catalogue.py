"""The one table of questions."""

from collections.abc import Callable

from asyncjunta.errors import UsageError
from asyncjunta.options.questions import CheckOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions.allow import Allow, TolerantAllow
from asyncjunta.questions.at_most import AtMost, TolerantAtMost
from asyncjunta.questions.discover import Discover
from asyncjunta.questions.explain import Explain
from asyncjunta.questions.forbid import Forbid, TolerantForbid
from asyncjunta.questions.rank import Rank
from asyncjunta.runs.question import Question

QUESTIONS: dict[str, type[Question]] = {
    question.name: question for question in (AtMost, Allow, Forbid, Discover, Rank, Explain)
}
"""By the name that reports store."""
_CHECKS: dict[str, Callable[[CheckOptions], Question]] = {
    "k": AtMost,
    "allow": Allow,
    "forbid": Forbid,
}
"""The questions of `check`, by the option that asks each."""
_TOLERANT_CHECKS: dict[str, Callable[[CheckOptions], Question]] = {
    "k": TolerantAtMost,
    "allow": TolerantAllow,
    "forbid": TolerantForbid,
}


def question_to_check(options: CheckOptions) -> Question:
    checks = _TOLERANT_CHECKS if options.tolerant else _CHECKS
    asked = [question for name, question in checks.items() if name in options.given]
    if len(asked) != 1:
        raise UsageError(
            f"Ask exactly one question: give {OPTION.k}, {OPTION.allow} or {OPTION.forbid}."
        )
    return asked[0](options)
