"""Tables in a Windows code page, and tables that are compressed."""

# ruff: noqa: RUF001 - the words are in many alphabets.

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pandas as pd
import pytest

from asyncjunta import Table, UsageError
from asyncjunta.readers import tables, user_file
from asyncjunta.readers.tables import read_table

WORDS = [
    ("cp1252", "café"),
    ("cp1252", "Müller|Straße|Köln"),
    ("cp1252", "Zürich|São Paulo|Málaga|Besançon"),
    ("cp1252", "España|Peña"),
    ("cp1252", "Genève|Orléans|Nîmes|Château-Thierry|crème brûlée"),
    ("cp1252", "Tromsø|Århus|Bjørn|Västerås"),
    ("cp1252", "€5|£7|it’s “fine” – 20°|50 m²"),
    ("cp1252", "città|perché|Niccolò"),
    ("cp1252", "Košice|Žilina|Nišava|Kolašin|Genève|España"),
    ("cp1250", "Łódź|Kraków|Gdańsk|Wrocław"),
    ("cp1250", "Plzeň|České Budějovice|Dvořák|Třebíč"),
    ("cp1254", "İstanbul|Eskişehir|Muğla|Yılmaz|Çağrı"),
    ("cp1257", "Rīga|Liepāja|Jēkabpils|Ķekava|Bērziņš"),
    ("cp1251", "Москва|Санкт-Петербург|Казань|да|нет"),
    ("cp1253", "Αθήνα|Θεσσαλονίκη|Πάτρα|Βόλος"),
    ("cp1255", "ירושלים|חיפה|אשדוד|רמת גן|נתניה|בן|צפת"),
    ("cp1256", "القاهرة|الرياض|دبي|بيروت"),
    ("cp874", "กรุงเทพ|เชียงใหม่|ภูเก็ต|ขอนแก่น"),
    ("cp932", "東京|大阪|さいたま|ヨコハマ"),
    ("cp936", "北京|上海|广州|深圳|重庆|天津|武汉"),
    ("cp949", "서울|부산|인천|대구|광주|수원"),
    ("cp950", "台北|高雄|台中|新竹|花蓮"),
]
CSV = b"age,city\n30,Oslo\n41,Lima\n"


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


def in_page(page, words):
    return "".join(f"{line}\r\n" for line in ["n;name", *(f"1;{w}" for w in words)]).encode(page)


@pytest.mark.parametrize(("page", "words"), WORDS, ids=[page for page, _ in WORDS])
def test_the_one_plausible_code_page_is_read_with_a_note(save, page, words):
    frame, [note] = read_table(save(in_page(page, words.split("|"))))
    assert frame["name"].tolist() == words.split("|")
    assert f"Read it as {page}" in note


def test_real_ambiguity_is_refused_unless_its_column_is_dropped(save):
    path = save(in_page("cp1252", ["forêt", "Oslo"]))
    with pytest.raises(UsageError, match="cp1252 reads 'forêt' and cp1250 reads 'foręt'"):
        Table.read(path)
    assert repr(Table.read(path, drop="name")) == "<Table of 2 rows and 1 feature>"


@pytest.mark.parametrize(
    "content",
    [
        in_page("mac_roman", ["José", "Müller"]),
        in_page("koi8_r", ["Москва", "Казань"]),
        in_page("utf-8", ["José"]) + b"1;M\xfcller\n",
    ],
)
def test_what_fits_no_windows_code_page_is_refused(save, content):
    with pytest.raises(UsageError, match="name its code page with `encoding`"):
        read_table(save(content))


def zipped(members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def tarred(content):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        member = tarfile.TarInfo("data.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return out.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda content: zipped({"d/": b"", "d/a.csv": content, "__MACOSX/d/._a.csv": b"\0"}),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_compressed_table_is_read_within_the_limit(save, pack, monkeypatch):
    monkeypatch.setattr(user_file, "_KEPT_ON_TRUST", 10)
    frame, notes = read_table(save(pack(CSV)))
    assert (frame.to_dict("list"), notes) == ({"age": [30, 41], "city": ["Oslo", "Lima"]}, [])
    monkeypatch.setattr(tables, "MAX_BYTES", 2**20)
    with pytest.raises(UsageError, match="unpacks to more than the limit of 1 MiB"):
        read_table(save(pack(CSV + b"\n" * 2**20)))


def test_the_inner_file_says_which_format_it_has(save):
    assert list(read_table(save(gzip.compress(b"a,b\tc\nx,y\t1\n"), "t.tsv.gz"))[0]) == ["a,b", "c"]
    parquet = pd.DataFrame({"a": [1, 2]}).to_parquet()
    assert read_table(save(zipped({"t.parquet": parquet}), "t.zip"))[0]["a"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-9], "compressed, and damaged"),
        (zipped({"a.csv": CSV})[:-9], "compressed, and damaged"),
        (gzip.compress(b""), "is empty"),
        (gzip.compress(gzip.compress(CSV)), "Unpack it first"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "with 'a.csv' and 'b.csv'"),
        (tarred(CSV), "is a tar archive"),
    ],
    ids=range(6),
)
def test_unusable_archives(save, content, message):
    with pytest.raises(UsageError, match=message):
        read_table(save(content, "data.zip"))


def test_utf8_with_a_stray_byte_is_not_taken_for_a_code_page(save):
    content = "note\nGaX Sînî-Façbüdö\nniño said so\n".encode().replace(b"X", b"\xeb")
    with pytest.raises(UsageError, match=r"line 2: .* not valid UTF-8.* cp1252 reads 'Gaë'"):
        read_table(save(content))
