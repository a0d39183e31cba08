"""Subclasses of `Space`, `Source` and `Oracle`, written as a user of release 0.2.0 would.

The manual calls each member that they use or override stable, so it must keep its effect.
"""

import asyncio
import inspect

import numpy as np
import pytest

from asyncjunta import (
    Bits,
    Oracle,
    Report,
    Source,
    Space,
    UsageError,
    check_sync,
    discover_sync,
    rank_sync,
    verify_sync,
)
from asyncjunta.errors import RefusalError, TransientError
from asyncjunta.inputs.figures import Listing, MarkedText
from asyncjunta_adapters import CommandOracle, FunctionOracle

STABLE = {
    Space: {
        "__init__": "size cells owner",
        "name": "feature",
        "value": "x",
        "code": "value",
        "show": "value feature",
        "describe": "",
        "native": "inputs",
        "json": "inputs",
        "row_types": "",
        "as_file": "value",
        "store": "inputs",
        "restore": "description",
        "dump": "value",
        "load": "stored",
        "overview": "findings",
        "illustrate": "a b changed",
        "splice": "base donor features",
        "steps": "a b features counts",
        "differing": "a b",
        "packed": "inputs",
        "keys": "inputs",
        "index": "name",
        "select": "name",
        "native_one": "x",
        "json_rows": "inputs",
    },
    Source: {
        "sample": "count rng",
        "donors": "count rng",
        "fingerprint": "",
        "change": "inputs feature rng",
        "holding": "feature",
        "open": "rng",
        "variety": "feature count rng",
        "varies": "feature",
        "scope": "feature",
        "change_of": "name",
        "strata": "column",
    },
    Oracle: {
        "ask": "batch",
        "open": "",
        "close": "",
        "describe": "",
        "accepts": "space",
        "is_failure": "output",
        "diagnose": "output",
    },
}


@pytest.mark.parametrize(
    ("base", "method"), [(base, method) for base in STABLE for method in STABLE[base]]
)
def test_a_stable_method_keeps_its_parameters(base, method):
    names = [name for name in inspect.signature(getattr(base, method)).parameters if name != "self"]
    assert names == STABLE[base][method].split()


def test_a_subclass_has_no_more_to_implement():
    assert Space.__abstractmethods__ == {"name", "value", "code", "show", "describe"}
    assert Source.__abstractmethods__ == {"sample", "fingerprint"}


class PinSpace(Space):
    """Four digits, with only what a space must have."""

    kind = "pin"

    def name(self, feature):
        return f"digit {feature + 1}"

    def value(self, x):
        return "".join(map(str, x))

    def code(self, value):
        return np.array([int(digit) for digit in value], np.int8)

    def show(self, value, feature):
        return value[feature]

    def describe(self):
        return {"kind": self.kind, "size": self.size}


class Pins(Source):
    """It does not call `super().__init__`, since the manual's example does not."""

    donor = "random digits"

    def __init__(self, space=None):
        self.space = space or PinSpace(4)

    async def sample(self, count, rng):
        return rng.integers(10, size=(count, 4), dtype=np.int8)

    def fingerprint(self):
        return b"pins"


def starts_high(pins):
    return [pin[0] > "4" for pin in pins]


HIGH = FunctionOracle(starts_high)


@pytest.mark.parametrize(
    ("ask", "question", "verdict"),
    [
        (check_sync, {"k": 0}, "reject"),
        (check_sync, {"k": 1, "tolerant": True}, "accept"),
        (check_sync, {"allow": "digit 2", "flip_samples": 10}, "reject"),
        (check_sync, {"forbid": "digit 1", "flip_samples": 10, "noisy": True}, "reject"),
        (discover_sync, {"curve_samples": 10, "per_output": True}, "accept"),
        (rank_sync, {}, "accept"),
    ],
)
def test_the_least_kind_of_input_answers_every_question(ask, question, verdict, tmp_path):
    report = ask(HIGH, Pins(), seed=0, epsilon=0.2, journal=tmp_path / "run.db", **question)
    assert (report.verdict, report.features) == (verdict, ["digit 1"])
    loaded = Report.load(tmp_path / "run.db")
    assert loaded == report
    assert "digit 1" in str(loaded)
    assert "digit 1" in loaded.to_html()
    assert verify_sync(HIGH, loaded)


def test_stable_attributes_keep_their_defaults():
    space, source = PinSpace(4), Pins()
    assert (space.size, space.cells, space.owner, list(space.held)) == (4, 4, None, [])
    assert (space.labels, space.media_type, space.tensor) == (None, None, None)
    assert (source.single, [*source.constant, *source.warnings, *source.caveats]) == (False, [])


class Worded(Pins):
    warnings = ("These pins are made up.",)
    caveats = ("No pin has letters.",)

    def scope(self, feature):
        return "Every digit was tried."

    def change_of(self, name):
        return f"dial another {name}"

    async def strata(self, column):
        return {"north": self, "south": self}


def test_a_report_uses_the_sources_words():
    report = discover_sync(HIGH, Worded(), seed=0)
    assert "random digits" in report.guarantee.claim
    assert "No pin has letters." in report.guarantee.claim
    assert "These pins are made up." in report.warnings
    claim = check_sync(HIGH, Worded(), forbid="digit 2", epsilon=0.1, seed=0).guarantee.claim
    assert "dial another digit 2" in claim
    assert "Every digit was tried." in claim


def test_a_source_offers_strata():
    report = check_sync(HIGH, Worded(), allow="digit 1", per="branch", tolerant=True, seed=0)
    assert [("north" in rate.of, "south" in rate.of) for rate in report.rates] == [
        (True, False),
        (False, True),
    ]


class Forms(PinSpace):
    kind = "pin in other forms"

    def native(self, inputs):
        return tuple(int(self.value(x)) for x in inputs)

    def json(self, inputs):
        return [{"pin": self.value(x)} for x in inputs]

    def as_file(self, value):
        return f"pin={value}\n".encode()


class ByJson(Oracle):
    async def ask(self, batch):
        return starts_high(each["pin"] for each in batch.json())


@pytest.mark.parametrize(
    "box",
    [
        FunctionOracle(lambda numbers: [number >= 5000 for number in numbers]),
        ByJson(),
        CommandOracle(["grep", "-c", "^pin=[5-9]"]),
    ],
    ids=["native", "json", "as_file"],
)
def test_a_box_gets_the_form_that_the_space_gives(box):
    assert discover_sync(box, Pins(Forms(4)), seed=0, epsilon=0.2).features == ["digit 1"]


class Compact(PinSpace):
    kind = "compact pin"

    def dump(self, value):
        return int(f"1{value}")

    def load(self, stored):
        return str(stored)[1:]

    def store(self, inputs):
        description, stored = super().store(inputs)
        return description | {"stored": len(stored)}, stored

    @classmethod
    def restore(cls, description):
        assert description["stored"] >= 2
        return cls(description["size"])

    def overview(self, findings):
        return [Listing(["Position"], [[f"at {each.feature}"] for each in findings])]

    def illustrate(self, a, b, changed):
        return [MarkedText("The pin", [(a, True)])]


def test_a_report_is_stored_and_drawn_as_the_space_says(tmp_path):
    report = discover_sync(HIGH, Pins(Compact(4)), seed=0)
    report.save(tmp_path / "report.json")
    assert f'"a": 1{report.witnesses[0].a}' in report.to_json()
    loaded = Report.load(tmp_path / "report.json")
    assert loaded == report
    for shown in (str(loaded), loaded.to_html()):
        assert "at 0" in shown
        assert "The pin" in shown


def test_testers_mix_and_compare_inputs_through_the_space():
    called = set()

    def watched(name):
        def method(self, *arguments):
            called.add(name)
            return getattr(PinSpace, name)(self, *arguments)

        return method

    names = {"splice", "steps", "differing", "packed"}
    space = type("Watched", (PinSpace,), {name: watched(name) for name in names})(4)
    assert discover_sync(HIGH, Pins(space), seed=0).features == ["digit 1"]
    assert called == names


class Low(Pins):
    """The last digit is always 0, and `forbid` only ever swaps a first digit of 0 or 1."""

    constant = (3,)

    async def sample(self, count, rng):
        return await super().sample(count, rng) * np.array([1, 1, 1, 0], np.int8)

    def holding(self, feature):
        return ZeroOrOne()


class ZeroOrOne(Low):
    async def sample(self, count, rng):
        return await super().sample(count, rng) % np.array([2, 10, 10, 10], np.int8)

    async def change(self, inputs, feature, rng):
        changed = inputs.copy()
        changed[:, feature] = 1 - changed[:, feature]
        return changed

    def holding(self, feature):
        return self


def test_forbid_changes_what_the_source_says_on_the_samples_that_it_holds():
    options = {"forbid": "digit 1", "seed": 0, "epsilon": 0.05, "flip_samples": 0}
    box = FunctionOracle(lambda pins: [(pin[0] > "4", pin[1] > "4") for pin in pins])
    assert check_sync(box, Pins(), **options).verdict == "reject"
    assert check_sync(box, Low(), **options).verdict == "accept"


def test_forbid_knows_a_constant_feature():
    with pytest.raises(UsageError, match="digit 4"):
        check_sync(HIGH, Low(), forbid="digit 4", seed=0, deadline=5)


class Service(Oracle):
    """It does not call `super().__init__`, since the manual's example does not."""

    batch_size, concurrency, routed = 3, 2, True

    def __init__(self, answer):
        self.answer, self.events, self.sizes = answer, [], []
        self.busy = self.most_busy = 0

    def describe(self):
        return {"kind": "service", "name": "the service"}

    def accepts(self, space):
        if space.kind != "bits":
            raise UsageError("The service takes bits.")

    async def open(self):
        self.events.append("open")

    async def close(self):
        self.events.append("close")

    async def ask(self, batch):
        self.sizes.append(len(batch))
        if len(self.sizes) == 1:
            raise TransientError("Starting.", retry_after=0.001)
        self.busy += 1
        self.most_busy = max(self.most_busy, self.busy)
        await asyncio.sleep(0)
        self.busy -= 1
        return [self.answer(bits) for bits in batch.values()]

    def is_failure(self, output):
        return output == "broken"

    def diagnose(self, output):
        return f"The service says {output} until it is licensed."


def test_an_adapter_is_opened_limited_and_described():
    box = Service(lambda bits: int(bits[2]))
    report = discover_sync(box, Bits(8), seed=0)
    assert (report.features, report.box["name"], report.cost.retries) == (["2"], "the service", 1)
    assert (box.events, max(box.sizes)) == (["open", "close"], 3)
    assert box.most_busy <= 2
    with pytest.raises(UsageError, match="takes bits"):
        discover_sync(box, Pins())


def test_an_adapter_says_what_is_a_failure():
    report = discover_sync(Service(lambda bits: "broken" if bits[2] else "ok"), Bits(8), seed=0)
    assert [witness.failure for witness in report.witnesses] == [True]


def test_an_adapter_explains_an_output_that_never_varies():
    report = discover_sync(Service(lambda bits: "no"), Bits(8), seed=0)
    assert "says no until it is licensed" in " ".join(str(report).split())


def test_an_adapter_refuses_an_input():
    def fussy(bits):
        if bits[1] and bits[2]:
            raise RefusalError("Not both.")
        return int(bits[1])

    report = discover_sync(Service(fussy), Bits(8), seed=0, count_refusals=True, epsilon=0.4)
    assert set(report.features) == {"1", "2"}
