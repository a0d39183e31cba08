"""Arrays and pictures as inputs: patches, rectangles, single samples, reports and journals."""

import json
import re
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image
from support import Box, bright_at, noise

from asyncjunta import (
    Arrays,
    Images,
    JuntaError,
    Report,
    UsageError,
    check_sync,
    discover_sync,
    rank_sync,
    verify_sync,
)
from asyncjunta.inputs.arrays.space import ArraySpace
from asyncjunta.inputs.kinds import load_space
from asyncjunta_adapters import FunctionOracle


@pytest.mark.parametrize(
    ("shape", "patch", "read", "named", "size"),
    [
        ((28, 28), None, (5, 27), "4:24", 49),
        ((224, 224, 3), None, (100, 40, 2), "96:32", 49),
        ((3, 32, 32), 8, (2, 9, 31), "8:24", 16),
        ((1, 10, 10), 4, (0, 9, 9), "8:8", 9),
        ((13, 64, 64), 32, (12, 0, 40), "0:32", 4),
        ((16, 16, 3), (4, 8), (5, 9, 1), "4:8", 8),
        ((16, 16, 3), "8x8x1", (5, 9, 1), "0:8:1", 12),
        ((16, 16, 3), "channel", (5, 9, 2), "0:0:2", 3),
        ((100, 6), 10, (55, 5), "50:0", 10),
        ((6, 100), 10, (5, 55), "0:50", 10),
        ((100, 6), "channel", (55, 4), "0:4", 6),
        ((6, 100), "channel", (4, 55), "4:0", 6),
        ((30, 8), "10xall", (25, 7), "20:0", 3),
        ((500,), None, (499,), "496", 63),
        ((8, 8, 8), 4, (7, 0, 4), "4:0:4", 8),
        ((6, 8, 8, 3), 4, (5, 0, 4, 2), "4:0:4", 8),
    ],
)
def test_the_patch_that_is_read_is_named_at_any_rank(shape, patch, read, named, size, tmp_path):
    report = discover_sync(bright_at(read), Arrays(noise(20, *shape), patch=patch), seed=0)
    assert (report.verdict, report.features, report.space.size) == ("accept", [named], size)
    assert "██" in str(report)
    assert report.to_html().count('src="data:image/') == 3
    report.save(tmp_path / "report.json")
    assert verify_sync(bright_at(read), tmp_path / "report.json")
    assert (Report.load(tmp_path / "report.json").space.backdrop == noise(20, *shape)[0]).all()


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", ">i4", "i8", "f2", "f4", ">f8"])
@pytest.mark.parametrize("batched", [True, False])
def test_a_function_gets_the_shape_and_type_that_a_bare_array_had(dtype, batched):
    data, seen = np.asfortranarray((noise(9, 3, 8, 6) % 2).astype(dtype)), set()

    def model(x):
        seen.add((x.shape[1:] if batched else x.shape, x.dtype))
        answer = x[..., 1, 2, 3] > 0
        x[...] = 0  # Preprocessing in place must not reach our inputs.
        return answer

    report = check_sync(FunctionOracle(model, batched=batched), data, k=0, seed=0)
    assert (report.features, seen) == (["2:3"], {((3, 8, 6), np.dtype(dtype))})
    assert report.to_html()


def test_a_blank_border_is_known_to_be_constant_and_cannot_pass_a_gate():
    data = np.pad(noise(30, 8, 8), [(0, 0), (4, 4), (4, 4)])
    report = discover_sync(bright_at((5, 5)), Arrays(data, patch=4), seed=0)
    assert report.features == ["4:4"]
    assert "never tested: 0:0, 0:4, 0:8, 0:12, 4:0, 4:12, 8:0, 8:12 and 4 more" in str(
        report.warnings
    )
    with pytest.raises(UsageError, match="one value in all the data"):
        check_sync(bright_at((5, 5)), Arrays(data, patch=4), forbid="0:0-3:15")


def test_a_mark_in_one_sample_of_thousands_is_still_tried():
    data = np.zeros((3000, 8, 8), np.uint8)
    data[:, 4:], data[2999, 0, 0] = noise(3000, 4, 8), 255
    report = check_sync(bright_at((0, 0)), Arrays(data, patch=4), forbid="0:0", seed=0)
    assert (report.verdict, report.flips[0].flips) == ("reject", report.flips[0].samples)


def test_values_are_compared_by_their_bits():
    data = np.full((2, 8, 8), np.nan)
    data[:, 7, 7] = 0.0, -0.0
    report = discover_sync(Box(lambda x: np.signbit(x[:, 7, 7])), Arrays(data, patch=4), seed=0)
    assert (report.features, report.guarantee.confidence) == (["4:4"], 1)
    assert "0.0 at [7, 7]" in str(report)
    assert report.space.json(report.space.codes(data))[0][7][-2:] == [None, 0.0]
    assert report.to_html()


@pytest.mark.parametrize(
    ("read", "inside"),
    [((1, 2), True), ((5, 10), True), ((0, 2), False), ((6, 10), False), ((5, 11), False)],
)
def test_a_rectangle_means_exactly_its_pixels_whatever_the_patches(read, inside, tmp_path):
    box, pictures = bright_at((*read, 0)), Images(noise(40, 16, 16, 3), patch=4)
    forbidding = check_sync(box, pictures, forbid="1:2-5:10", epsilon=0.02, seed=0)
    allowing = check_sync(box, pictures, allow="1:2-5:10", seed=0)
    rejection, acceptance = (forbidding, allowing) if inside else (allowing, forbidding)
    assert (rejection.verdict, acceptance.verdict) == ("reject", "accept")
    differs = rejection.witnesses[0].a != rejection.witnesses[0].b
    assert differs[1:6, 2:11].sum() == (differs.sum() if inside else 0)
    assert "only for its values outside: 0:0, 0:4, 0:8, 4:0, 4:4 and 4:8" in str(allowing.warnings)
    rejection.save(tmp_path / "report.json")
    assert verify_sync(box, tmp_path / "report.json")


def test_a_forbidden_rectangle_of_many_patches_costs_what_one_patch_does():
    pictures = Arrays(noise(500, 32, 32), patch=2)
    one, many = (
        check_sync(bright_at((31, 31)), pictures, forbid=name, epsilon=0.02, seed=0)
        for name in ("0:0", "0:0-27:31")
    )
    assert one.verdict == many.verdict == "accept"
    assert many.cost.queries <= 1.05 * one.cost.queries


def test_a_list_takes_patches_prefixes_and_rectangles_in_any_spelling():
    report = check_sync(
        bright_at((0, 0)), Arrays(noise(9, 12, 12), patch=4), allow="0:0-3:3, 4:*, 08:0-11:5"
    )
    assert report.settings["allow"] == ["0:0", "4:0", "4:4", "4:8", "8:0-11:5"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("1:1", "no patch named '1:1'. A patch has the size 4×4.* 0:0 to 8:8.* is 0:0-11:11"),
        ("corner", "no patch named 'corner'"),
        ("0:0-12:3", "not a rectangle inside"),
        ("5:5-2:2", "not a rectangle inside"),
        ("0-3", "not a rectangle inside"),
        ("0:0-5:5,5:5-6:6", "overlap"),
        ("0:0-5:5,0:0", "0:0 lies inside a rectangle"),
    ],
)
def test_a_wrong_name_is_refused_before_any_query(names, message):
    box = bright_at((0, 0))
    with pytest.raises(UsageError, match=message):
        check_sync(box, Arrays(noise(9, 12, 12), patch=4), forbid=names)
    assert box.queries == 0


@pytest.mark.parametrize(
    ("fill", "words", "colour"),
    [
        (None, "a blur of the sample", None),
        ("mean", "the sample's mean", None),
        ("black", "a flat black picture", [0, 0, 0]),
        ("Gray", "a flat grey picture", [128, 128, 128]),
        ("#0a141E", "a flat #0a141e picture", [10, 20, 30]),
        (7, "the value 7", [7, 7, 7]),
    ],
)
def test_a_single_picture_is_filled_with_what_the_claim_names(fill, words, colour):
    picture = noise(1, 32, 32, 3) // 2
    picture[0, 9, 20] = 255
    box = Box(lambda x: x[:, 9, 20, 0] > 200)
    report = discover_sync(box, Images(picture, patch=8, fill=fill), seed=0, width=1)
    assert (report.features, words in report.guarantee.claim) == (["8:16"], True)
    assert report.cost.queries < 40
    witness = report.witnesses[0]
    assert colour is None or colour in (witness.a[9, 20].tolist(), witness.b[9, 20].tolist())
    assert check_sync(box, Images(picture, fill=fill), forbid="9:20-9:20").verdict == "reject"


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        ("a.npy", {}, "use Arrays.read"),
        ([np.zeros((2, 2)), np.zeros((3, 2))], {}, "arrays of one shape"),
        (np.zeros((2, 2, 2), complex), {}, "not complex128"),
        (np.zeros((0, 2, 2)), {}, "none of them empty"),
        (np.zeros(5), {}, r"array\[None\]"),
        (np.ma.masked_equal(np.eye(3), 0), {}, "masked"),
        (np.broadcast_to(0, (1, 5000, 5000)), {}, "may have 16,777,216 values"),
        (noise(2, 8, 8), {"patch": 0}, "`patch` must be"),
        (noise(2, 8, 8), {"patch": True}, "`patch` must be"),
        (noise(2, 8, 8), {"patch": 2.5}, "`patch` must be"),
        (noise(2, 8, 8), {"patch": "2x2x2"}, "has 3 sizes, but a sample has the shape 8×8"),
        (noise(2, 8, 8), {"fill": "black"}, "for a single sample"),
        (noise(1, 8, 8), {"fill": "pink"}, "`fill` must be"),
        (noise(1, 8, 8), {"fill": "#ff0000"}, "no RGB channels"),
        (noise(1, 8, 8), {"fill": 256}, "does not fit the type uint8"),
        (noise(1, 8, 8) - 3.0, {"fill": "white"}, "Give a number"),
        (np.ones((3, 8, 8)), {}, "nothing to test"),
    ],
)
def test_bad_arrays_and_options_get_a_clear_error(array, options, message):
    with pytest.raises(UsageError, match=message):
        discover_sync(Box(len), Arrays(array, **options))


def test_one_picture_without_an_axis_of_samples_is_pointed_out():
    report = discover_sync(bright_at((0, 0)), noise(32, 32, 3), seed=0)
    assert "read as 32 samples of 32×3" in report.doubts[0].message


@pytest.mark.parametrize("form", [np.asarray, Image.fromarray])
def test_images_takes_one_colour_picture_for_one(form):
    assert "1 sample of 32×32×3" in repr(Images(form(noise(32, 32, 3))))


@pytest.mark.parametrize(
    ("shape", "patch", "named"),
    [
        ((5, 29), "channel", "first axis of a sample of 5×29 .* allx1 "),
        ((20, 30), "channel", "first axis"),
        ((12, 3), 2, "last axis of a sample of 12×3 .* 1xall "),
        ((3, 20, 4), None, "first axis"),
        ((120, 6), "channel", None),
        ((12, 1000), "channel", None),
        ((3, 8, 8), None, None),
        ((5, 29), (None, 1), None),
        ((28, 28), None, None),
    ],
)
def test_a_guessed_axis_of_channels_is_named_if_it_could_be_the_other(shape, patch, named):
    box = bright_at((0,) * len(shape))
    report = discover_sync(box, Arrays(noise(9, *shape), patch=patch), epsilon=0.5, seed=0)
    notes = [warning for warning in report.warnings if "was taken for its" in warning]
    assert len(notes) == bool(named)
    assert not named or re.search(named, notes[0])


def with_a_red_square():
    picture = np.full((1, 32, 32, 3), 100, np.uint8)
    picture[0, 4:20, 4:20] = 220, 30, 30
    return picture


def sees_red():
    return Box(lambda x: (x[..., 0].astype(int) - x[..., 1] > 80).mean(axis=(1, 2)) > 0.05)


@pytest.mark.parametrize(
    "ask",
    [
        discover_sync,
        partial(rank_sync, epsilon=0.2),
        partial(check_sync, forbid="4:4-19:19"),
        partial(check_sync, allow="28:28"),
    ],
)
def test_a_fill_that_leaves_the_output_is_followed_by_another(ask):
    report = ask(sees_red(), Images(with_a_red_square(), patch=4), seed=0)
    assert report.features
    assert all(4 <= int(at) < 20 for name in report.features for at in re.split("[:-]", name))
    assert any("used a flat grey picture instead" in warning for warning in report.warnings)
    assert verify_sync(sees_red(), report)


def test_a_pass_on_one_picture_names_every_fill_that_was_tried():
    report = check_sync(sees_red(), Images(with_a_red_square()), forbid="20:20-31:31", seed=0)
    assert "by a flat grey picture, a flat black picture and a flat white" in report.guarantee.claim
    series = Arrays(np.linspace(-5, 5, 40)[None] ** 3, patch=10)
    assert check_sync(Box(lambda x: x[:, 0] < 0), series, forbid="0", seed=0).features == ["0"]


def test_the_users_own_fill_stays_if_all_of_it_changes_the_output():
    box = Box(lambda x: (x[:, 5, 5, 0] > 200) & (x[:, 30, 30, 0] < 250))
    assert check_sync(box, Images(with_a_red_square(), fill="black"), forbid="28:28")


def test_each_patch_of_one_picture_is_also_replaced_alone():
    """Replacing both of two patches undoes the effect of either, and a third keeps the fill."""
    box = Box(lambda x: 2 * (x[:, 0, 0] > 0) + ((x[:, 4, 0] > 0) ^ (x[:, 4, 4] > 0)))
    picture = Arrays(np.ones((1, 8, 8)), patch=4, fill=0)
    assert discover_sync(box, picture, seed=0).features == ["0:0", "4:0", "4:4"]


@pytest.mark.parametrize("wrap", [lambda data: data, Arrays, lambda data: Arrays([*data.values()])])
def test_several_input_arrays_get_a_way_forward(wrap):
    data = {"picture": noise(9, 4, 4), "numbers": noise(9, 3)}
    with pytest.raises(JuntaError, match="several input arrays, flatten each"):
        discover_sync(FunctionOracle(lambda x: x["picture"][:, 0, 0]), wrap(data))


def test_a_witness_says_how_near_it_is_to_a_real_sample():
    data = noise(40, 16, 16)
    report = discover_sync(bright_at((0, 0), (9, 9), (15, 3)), Arrays(data, patch=4), seed=0)
    for witness in report.witnesses:
        differs = (np.stack([witness.a, witness.b])[:, None] != data).reshape(2, 40, 4, 4, 4, 4)
        assert witness.distance == differs.any(axis=(3, 5)).sum(axis=(2, 3)).min()


def test_a_journal_resumes_and_refuses_other_pixels(tmp_path):
    data, reads = noise(50, 16, 16), [(0, 0), (9, 9), (15, 3)]
    options = {"seed": 0, "width": 8, "journal": tmp_path / "run.db"}
    assert discover_sync(bright_at(*reads), data, max_queries=60, **options).stop.cause == "budget"
    with pytest.raises(Exception, match="other inputs"):
        discover_sync(bright_at(*reads), np.concatenate([data[:-1], ~data[-1:]]), **options)
    resumed = discover_sync(bright_at(*reads), data, **options)
    assert resumed.cost.replayed >= 60
    assert resumed.witnesses == discover_sync(bright_at(*reads), data, seed=0, width=8).witnesses
    assert Report.load(tmp_path / "run.db").witnesses == resumed.witnesses


@settings(max_examples=60, deadline=None)
@given(
    arrays.arrays(
        st.sampled_from(["?", "u1", ">i2", "f4", "f8"]),
        arrays.array_shapes(min_dims=2, max_dims=4, max_side=6),
    ),
    st.integers(1, 4),
)
def test_stored_inputs_come_back_bit_for_bit(inputs, patch):
    space = ArraySpace(inputs.shape[1:], inputs.dtype.str, [patch] * (inputs.ndim - 1))
    description, stored = json.loads(json.dumps(space.store(list(inputs))))
    restored = load_space(description)
    assert [restored.load(each).tobytes() for each in stored] == [x.tobytes() for x in inputs]
    assert restored.illustrate(inputs[0], inputs[-1], [0])


def test_a_report_holds_each_patch_once():
    reads = [(row, column, 0) for row in (0, 100, 200) for column in (0, 100, 200)]
    data = noise(2, 224, 224, 3)
    data[1] = ~data[0]
    report = discover_sync(bright_at(*reads), data, seed=0)
    assert len(report.witnesses) == 9
    assert len(report.to_json()) < 1.4 * data.nbytes
    assert len(report.to_html()) < 600_000


@pytest.mark.parametrize(
    "damage",
    [
        lambda space: space.pop("pool"),
        lambda space: space.update(shape=[9, 9]),
        lambda space: space.update(shape=[10**6, 10**6]),
        lambda space: space.update(dtype="O"),
        lambda space: space.update(patch=[0, 0]),
        lambda space: space.update(patch=[4]),
        lambda space: space["pool"].update(stride=0),
        lambda space: space["pool"].update(values=space["pool"]["counts"]),
    ],
)
def test_a_damaged_report_is_refused(damage, tmp_path):
    stored = json.loads(discover_sync(bright_at((0, 0)), noise(9, 16, 16), seed=0).to_json())
    damage(stored["space"])
    (tmp_path / "report.json").write_text(json.dumps(stored))
    with pytest.raises(UsageError, match="is not an asyncjunta JSON report"):
        Report.load(tmp_path / "report.json")
