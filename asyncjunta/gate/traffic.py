"""Noticing that one address hides several models, as it does while a canary takes some requests.

Where replies name their model, a second name ends the run. Where they do not, a second model shows
only by answering differently, and only if it gets a request. Traffic is split by request and not by
input, so a few large batches can all miss it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle, islice
from typing import Any

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.text import count
from asyncjunta.gate.query import Halt, Query
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION

_SHARE = 0.05
"""Requests are spread so that a model with this share gets one, with confidence 1-δ. A canary with
twice the share then gets about six, which leaves room for those that it answers like the other."""
_LARGEST_REQUEST = 32
_MOST_PARTS = 4
"""Where the box takes only smaller requests, up to this many of them stand for one."""
_BYTES_KEPT = 2**25


class Versioned(list[Any]):
    """A reply's outputs, with what it says of the model that gave them, by field or header."""

    def __init__(self, outputs: Iterable[Any], version: Mapping[str, str]) -> None:
        super().__init__(outputs)
        self.version = version


class Traffic:
    """The versions that one run's replies named, and the requests that they came in."""

    def __init__(self, settings: Settings) -> None:
        self._delta = settings.delta
        self._enough = trials_needed(_SHARE, settings.delta)
        trials_each = trials_needed(settings.epsilon, settings.delta) // self._enough
        self._size = min(_LARGEST_REQUEST, 2 * max(1, trials_each))
        self._spreading = False
        self._versions: dict[str, list[str]] = {}
        self._requests: Counter[int] = Counter()
        """How many were answered, by their size. Counting stops when there are enough."""
        self._asked: list[Query] = []
        self._save: Callable[[dict[str, Any]], None] = lambda state: None

    @property
    def version(self) -> dict[str, str]:
        """What the first replies named."""
        return {field: names[0] for field, names in self._versions.items()}

    def spread(self) -> None:
        """From now on, see to it that the answers come in enough requests to meet a canary."""
        self._spreading = True

    def resume(self, state: Mapping[str, Any], save: Callable[[dict[str, Any]], None]) -> None:
        """Go on from a state that `save` was given in an earlier run, and give it each new one."""
        self._versions = {field: [*names] for field, names in state.get("versions", {}).items()}
        self._requests = Counter(dict(state.get("requests", ())))
        self._save = save

    def answered(self, size: int, outputs: object) -> None:
        """Take note of a reply. Raises `Halt` if it names another model than earlier ones did."""
        changed = self._spreading and self._full(self._size) < self._enough * _MOST_PARTS
        if changed:
            self._requests[min(size, self._size)] += 1
        for field, name in outputs.version.items() if isinstance(outputs, Versioned) else ():
            if name not in self._versions.setdefault(field, []):
                self._versions[field].append(name)
                changed = True
        if changed:
            self._save({"versions": self._versions, "requests": [*self._requests.items()]})
        self.require_one_model()

    def require_one_model(self) -> None:
        for field, (first, *others) in self._versions.items():
            if others:
                raise Halt(
                    "model_changed",
                    f"More than one model has answered at this address: {field} was {first!r} "
                    f"and then {others[0]!r}. Test each version on its own, with a new journal if "
                    f"you keep one. If {field} does not tell models apart, say what does with "
                    f"{OPTION.model_version}.",
                )

    def largest_request(self) -> int | None:
        """The size to which requests are cut until enough have been answered."""
        if self._spreading and self._full(self._size) < self._enough:
            return self._size
        return None

    def remember(self, queries: Sequence[Query]) -> None:
        """Keep the first inputs of the run, in case they have to be asked again."""
        if self._spreading and queries:
            most = min(self._enough * self._size, _BYTES_KEPT // queries[0].x.nbytes + 2)
            kept = queries[: max(0, most - len(self._asked))]
            self._asked += [Query(query.key, query.x.copy(), "spread") for query in kept]

    def shortfall(self, limit: int, usable: Callable[[Query], bool]) -> tuple[list[Query], int]:
        """The inputs to ask again so that there have been enough requests, and how many go in each.
        A small table, whose inputs repeat, leaves some. The box takes `limit` in one request."""
        asked = list(filter(usable, self._asked))
        if not asked:
            return [], 1
        largest = min(self._size, limit)
        size = min(largest, len(asked))
        needed = self._enough * min(_MOST_PARTS, self._size // largest)
        return list(islice(cycle(asked), max(0, needed - self._full(size)) * size)), size

    def bound(self) -> str | None:
        """What the number of requests says of a second model."""
        if not (self._spreading and self._asked):
            return None
        if not (requests := self._full(min(self._size, max(self._requests, default=1)))):
            return "A second model behind the same address could have been missed."
        share = math.ceil(1000 * (1 - self._delta ** (1 / requests))) / 10
        return (
            f"The answers came in at least {count(requests, 'request')}. With the same confidence, "
            f"any second model that gets {share:g}% of requests at random got one of them, and "
            "neither named itself nor was seen to answer differently."
        )

    def _full(self, size: int) -> int:
        """How many requests held at least half this many inputs. Smaller ones show too little."""
        return sum(number for each, number in self._requests.items() if 2 * each >= size)
