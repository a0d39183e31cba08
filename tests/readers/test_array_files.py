"""Reading .npy files and folders of pictures, and writing PNG files."""

import io
import os
import pickle
import struct
import sys
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps
from support import Box, bright_at, noise

from asyncjunta import Arrays, Images, UsageError, check_sync, discover_sync, verify_sync
from asyncjunta.inputs.arrays.showing import as_png
from asyncjunta.readers import arrays
from asyncjunta.readers.arrays import read_npy, read_pictures
from asyncjunta_adapters import CommandOracle


def npy_bytes(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def png_that_claims(width, height):
    """A valid header, without the pixels that it promises."""
    png = as_png(noise(1, 1))
    header = b"IHDR" + struct.pack(">II", width, height) + png[24:29]
    return png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", ">f4"])
def test_a_npy_file_is_read_as_it_was_saved_also_from_a_pipe(order, dtype, tmp_path):
    array = np.asarray(noise(3, 4, 5), dtype, order=order)
    np.save(tmp_path / "a.npy", array)
    reading, writing = os.pipe()
    os.write(writing, npy_bytes(array))
    os.close(writing)
    for path in (str(tmp_path / "a.npy"), f"/dev/fd/{reading}"):
        np.testing.assert_array_equal(read_npy(path), array, strict=True)
    os.close(reading)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"1,2,3\n", "is not a .npy file"),
        (pickle.dumps([1]), "is not a .npy file"),
        (b"PK\x03\x04", "is an archive, such as .npz"),
        (npy_bytes(noise(3, 4, 5))[:-1], "is cut off"),
        (npy_bytes(noise(3, 4, 5))[:30], "damaged header"),
        (npy_bytes(noise(3, 4, 5)).replace(b"(3,", b"((3"), "damaged header"),
        (npy_bytes(noise(0, 4, 5)), "holds no values"),
        (npy_bytes(np.array([None, 1])), "pickled Python objects"),
        (npy_bytes(np.array([["a"]])), "must hold booleans, integers or floats"),
        (npy_bytes(np.float64(1)), "needs an axis of samples"),
    ],
)
def test_a_bad_npy_file_gets_a_clear_error(content, message, tmp_path):
    (tmp_path / "a.npy").write_bytes(content)
    with pytest.raises(UsageError, match=message):
        Arrays.read(tmp_path / "a.npy")


@pytest.mark.parametrize(
    "pixels",
    [noise(5, 7), noise(5, 7, 2), noise(5, 7, 3), noise(1, 1, 4), noise(5, 7, dtype="u2") * 251],
)
def test_pillow_reads_our_png_files_exactly(pixels):
    np.testing.assert_array_equal(np.asarray(Image.open(io.BytesIO(as_png(pixels)))), pixels)


@pytest.mark.parametrize(
    ("ending", "pixels"),
    [
        ("png", noise(5, 7)),
        ("PNG", noise(5, 7, 4)),
        ("png", noise(5, 7, dtype="u2") * 251),
        ("bmp", noise(5, 7, 3)),
        ("tiff", noise(5, 7, 3)),
        ("pgm", noise(5, 7)),
        ("pgm", noise(5, 7, dtype="u2") * 251),
    ],
)
def test_a_picture_keeps_its_channels_and_depth(ending, pixels, tmp_path):
    Image.fromarray(pixels).save(tmp_path / f"a.{ending}")
    for path in (tmp_path, tmp_path / f"a.{ending}"):
        read = read_pictures(str(path))
        np.testing.assert_array_equal(read.pixels, pixels[None], strict=True)
        assert read.notes == []


def test_a_mixed_folder_is_read_and_the_report_says_what_was_done_to_it(tmp_path):
    colour, grey = Image.fromarray(noise(8, 8, 3)), Image.fromarray(noise(8, 8))
    for folder in ("cats", "dogs", ".cache"):
        (tmp_path / folder).mkdir()
    exif = Image.Exif()
    exif[0x0112] = 6
    colour.save(tmp_path / "cats" / "a.jpg", exif=exif)
    colour.save(tmp_path / "cats" / "b.gif", save_all=True, append_images=[grey])
    grey.save(tmp_path / "dogs" / "c.png")
    for name in ("labels.csv", "._a.jpg", ".cache/d.png"):
        (tmp_path / name).write_text("not a picture")
    read = read_pictures(str(tmp_path))
    pixels, notes = read.pixels, read.notes
    assert pixels.shape == (3, 8, 8, 3)
    assert (pixels[2] == noise(8, 8, 1)).all()
    assert notes == [
        "Left out, as not pictures: 1 file ('labels.csv').",
        "Converted to RGB, like the other pictures: 'c.png'.",
        "Turned as their EXIF tag asks: 'a.jpg'.",
        "Only the first frame was read of: 'b.gif'.",
    ]
    assert discover_sync(bright_at((0, 0, 0)), Images.read(tmp_path)).warnings[:4] == notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            as_png(noise(8, 9)),
            r"b.png' is 9 pixels wide and 8 high, but '.*a.png' is 8 by 8.*`resize`",
        ),
        (as_png(noise(8, 8, dtype="u2")), "b.png' has 16 bits"),
        (as_png(noise(8, 8))[:70], "b.png' is damaged"),
        (b"<html>404</html>", "b.png' is not a picture"),
        (b"%!PS-Adobe-3.0 EPSF-3.0\n%%BoundingBox: 0 0 8 8\n", "b.png' is not a picture"),
        (b"", "b.png' is empty"),
        (png_that_claims(10_000, 10_000), "10,000 pixels wide.* the limit is 4,194,304"),
        (png_that_claims(10**6, 10**6), "far more than the limit"),
    ],
)
def test_a_bad_picture_is_named(content, message, tmp_path):
    (tmp_path / "a.png").write_bytes(as_png(noise(8, 8)))
    (tmp_path / "b.png").write_bytes(content)
    with pytest.raises(UsageError, match=message):
        Images.read(tmp_path)


def test_too_many_pixels_are_refused_before_any_is_decoded(tmp_path):
    for number in range(arrays.MAX_TOTAL // arrays.MAX_PIXELS + 1):
        (tmp_path / f"{number}.png").write_bytes(png_that_claims(2048, 2048))
    with pytest.raises(UsageError, match="the limit is 2 GiB"):
        Images.read(tmp_path)


def test_a_folder_without_pictures_and_floats_as_pictures_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((2, 4, 4)))
    with pytest.raises(UsageError, match=r"has no PNG.* It has 'a.npy'"):
        Images.read(tmp_path)
    with pytest.raises(UsageError, match="must be uint8 or uint16"):
        Images.read(tmp_path / "a.npy")
    with pytest.raises(UsageError, match="does not exist"):
        Images.read(tmp_path / "missing")


def test_only_reading_pictures_needs_pillow(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "PIL", None)
    monkeypatch.setitem(sys.modules, "PIL.Image", None)
    with pytest.raises(UsageError, match="needs the 'images' extra"):
        Images.read(tmp_path)
    page = discover_sync(bright_at((0, 0, 0)), Images(noise(4, 224, 224, 3)), seed=0).to_html()
    assert page.count("data:image/png") == 3
    assert len(page) < 400_000


def photograph(path, pixels, orientation):
    tags = Image.Exif()
    tags[arrays.ORIENTATION] = orientation
    Image.fromarray(pixels).save(path, exif=tags)
    return np.asarray(ImageOps.exif_transpose(Image.open(path)))


@pytest.mark.parametrize("orientation", range(1, 9))
async def test_a_file_that_is_sent_looks_like_the_photo_with_or_without_its_tag(
    orientation, tmp_path
):
    stored = noise(6, 10, 3)
    upright = photograph(tmp_path / "a.png", stored, orientation)
    space = (await Images.read(tmp_path).open(None)).with_features(["0:0-1:1"]).space
    for each in (space, space.restore(space.store([])[0])):
        sent = Image.open(io.BytesIO(each.as_file(stored)))
        np.testing.assert_array_equal(sent, stored)
        np.testing.assert_array_equal(ImageOps.exif_transpose(sent), upright)
    np.testing.assert_array_equal(read_pictures(str(tmp_path), upright.shape[:2]).pixels, [upright])


@pytest.mark.slow
def test_a_program_that_honours_the_tag_is_caught_and_verified(tmp_path):
    for number in range(2):
        photograph(tmp_path / f"{number}.png", np.full((8, 8), 250 * number, np.uint8), 3)
    code = (
        "import sys; from PIL import Image, ImageOps; "
        "print(ImageOps.exif_transpose(Image.open(sys.argv[1])).getpixel((0, 0)))"
    )
    box = CommandOracle([sys.executable, "-c", code, "{}"])
    report = check_sync(box, Images.read(tmp_path), forbid="6:6-7:7", flip_samples=0)
    assert report.verdict == "reject"
    report.save(tmp_path / ".report.json")
    assert verify_sync(box, tmp_path / ".report.json")


def test_photos_with_different_tags_are_turned_if_that_keeps_their_size(tmp_path):
    upright = [photograph(tmp_path / f"{tag}.png", noise(6, 10, seed=tag), tag) for tag in (1, 3)]
    np.testing.assert_array_equal(read_pictures(str(tmp_path)).pixels, upright)
    photograph(tmp_path / "6.png", noise(6, 10), 6)
    np.testing.assert_array_equal(read_pictures(str(tmp_path)).pixels[1], noise(6, 10, seed=3))
    report = discover_sync(bright_at((0, 0)), Images.read(tmp_path), epsilon=0.2)
    assert "exif_lost" in [doubt.code for doubt in report.doubts]


def test_a_tiff_is_turned_once_and_the_note_says_so(tmp_path):
    photograph(tmp_path / "a.tiff", noise(6, 10), 6)
    for size in (None, (10, 6)):
        read = read_pictures(str(tmp_path), size)
        np.testing.assert_array_equal(read.pixels, [np.rot90(noise(6, 10), -1)])
        assert read.notes[0] == "Turned as their EXIF tag asks: 'a.tiff'."


@pytest.mark.parametrize(("resize", "shape"), [(8, (8, 8)), ("6x12", (6, 12)), ((4, 2), (4, 2))])
def test_photos_as_they_come_are_scaled_to_one_size(resize, shape, tmp_path):
    red = (200, 10, 10)
    Image.new("RGB", (2400, 1800), red).save(tmp_path / "large.jpg")
    Image.new("RGBA", (5, 9), (*red, 128)).save(tmp_path / "alpha.png")
    Image.new("RGB", (30, 20), red).quantize().save(tmp_path / "palette.gif")
    Image.new("L", (7, 7), 99).save(tmp_path / "grey.png")
    shown, seen = [], []
    images = Images.read(tmp_path, resize=resize, progress=shown.append)
    assert [(each.done, each.needed) for each in shown] == [(at, 4) for at in range(4)]
    report = discover_sync(Box(lambda x: seen.append(x) or [0] * len(x)), images, epsilon=0.5)
    assert (seen[0].shape[1:], seen[0].dtype) == ((*shape, 3), np.uint8)
    assert "Converted to RGB: 'alpha.png' and 'grey.png'." in report.warnings
    corners = read_pictures(str(tmp_path), shape).pixels[:, 0, 0]
    np.testing.assert_allclose(corners, [red, (99, 99, 99), red, red], atol=2)


def test_sixteen_bits_survive_scaling(tmp_path):
    Image.fromarray(np.full((9, 9), 40_000, np.uint16)).save(tmp_path / "a.png")
    assert read_pictures(str(tmp_path), (2, 2)).pixels.tolist() == [[[40_000] * 2] * 2]


@pytest.mark.parametrize("resize", [0, -3, "big", "2x3x4", (1, 2, 3), 2.5, True, 5000])
def test_a_bad_size_is_refused(resize, tmp_path):
    (tmp_path / "a.png").write_bytes(as_png(noise(8, 8)))
    with pytest.raises(UsageError, match="`resize`"):
        Images.read(tmp_path, resize=resize)


@pytest.mark.parametrize("kind", [Images, Arrays])
@pytest.mark.parametrize(("name", "package"), [("a.DCM", "pydicom"), ("a.wav", "soundfile")])
def test_scans_and_recordings_get_a_way_forward(kind, name, package, tmp_path):
    (tmp_path / name).write_bytes(bytes(128) + b"DICM")
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(UsageError, match=rf"{package}.* one \.npy array .*`arrays`"):
            kind.read(path)
