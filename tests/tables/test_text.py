"""The same table, saved in the ways that people and spreadsheets save it."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import pyarrow as pa
import pytest

from svito_dist.errors import DataError, SettingsError
from svito_dist.prices import reading
from svito_dist.tables.decoding import read_text
from tests.prices.reading_cases import batches, read, triples, write

HEADER = "time,symbol,price\n"
ROWS = "2024-01-16 09:30,NA,1234.5\n2024-01-16 09:30,000001,7.25\n2024-01-16 09:35,NA,1235\n"
CLEAN = HEADER + ROWS
EXPECTED = [("000001", "2024-01-16 09:30", 7.25), ("NA", "2024-01-16 09:30", 1234.5), ("NA", "2024-01-16 09:35", 1235)]
GERMAN = ROWS.replace(",", ";").replace(".", ",")


def zipped(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


SAME = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gbk": ("时间,代码,价格\n" + ROWS).encode("gbk"),
    "cp1251": ("Время;Тикер;Цена\n" + GERMAN).encode("cp1251"),
    "cp932": ("日時,銘柄コード,価格\n" + ROWS).encode("cp932"),
    "cp1252": ("Zeit;Kürzel;Kurs (€)\n" + GERMAN.replace("1234", "1.234")).encode("cp1252"),
    "unknown code page in a title": b"\x81\xf3\x9c\xa5\n" + CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped("a.csv"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "sep line": "sep=;\ntime;symbol;price\n" + GERMAN,
    "title": "Prices, as exported\nFrom:,2024-01-16\n\n" + CLEAN,
    "padded title": "Prices, all;;\n;;\ntime;symbol;price\n" + GERMAN,
    "long preamble": "# note, with a comma\n" * 150 + CLEAN,
    "units": HEADER + ",,USD\n" + ROWS,
    "no header": ROWS,
    "header case": " TIME ,Symbol,<PRICE>\n" + ROWS,
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": HEADER + ROWS.replace("\n", ",\n"),
    "leading empty column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "row names": HEADER + "".join(f"{number},{line}\n" for number, line in enumerate(ROWS.splitlines(), 1)),
    "repeated header": CLEAN.replace("7.25\n", "7.25\n\ufeff" + HEADER),
    "total": CLEAN + "Total,,2476.75\n",
    "footer": CLEAN + "Downloaded on 2024-02-01 at 10:00\n",
    "quoted": "".join(",".join(f'"{cell}"' for cell in line.split(",")) + "\n" for line in CLEAN.splitlines()),
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "formula wrapper": CLEAN.replace("000001", '="000001"'),
    "cell over two lines": "time,symbol,price,note\n" + ROWS.replace("7.25", '7.25,"a\nb"'),
    "thousands": CLEAN.replace("1234.5", '"$1,234.50"').replace("1235", '"1,235"'),
    "swiss thousands": CLEAN.replace("1234.5", "1'234.5"),
    "french thousands": "time;symbol;price\n" + GERMAN.replace("1234,5", "1\u202f234,5 €"),
    "quoted decimal comma": CLEAN.replace("1234.5", '"1234,5"').replace("7.25", '"7,25"'),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "full-width digits": CLEAN.replace("7.25", "７．２５"),
}


@pytest.mark.parametrize("way", SAME)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, way):
    assert triples(read(tmp_path, SAME[way])) == EXPECTED


@pytest.mark.parametrize(
    "way", ["utf-16", "windows", "old mac", "title", "cell over two lines", "gbk", "total", "zstd"]
)
def test_batches_of_any_size_give_the_same_rows(tmp_path, monkeypatch, way):
    monkeypatch.setattr(reading, "BATCH_PRICES", 1)
    parts = batches(write(tmp_path, SAME[way]))
    assert len(parts) > 1
    assert triples(*parts) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("7.25", "7.2.5"), r"line 3, 'price': '7.2.5' is not a number"),
        ("Title\n\n" + CLEAN.replace("\n2024-01-16 09:35", "\n\n2024-01-16 09:75"), r"line 7: '2024-01-16 09:75'"),
        (CLEAN.replace("1234.5", "1,234.5"), r"line 2: 4 cells"),
        (HEADER + ROWS.replace(".", ",").replace("1235", "1235,0"), r"line 2: 4 cells"),
        (CLEAN.replace("7.25", '"7,25"'), r"line 3.*--decimal"),
        (CLEAN.replace("1234.5", '"1234.5'), r"line 2: a quote is opened"),
        (CLEAN + "time,price,symbol\n2024-01-16 09:40,1236,7\n", r"line 5: .* another header"),
        (CLEAN.replace("NA", "Spółka").encode("cp1250"), r"line 2: .*--encoding"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (b"PAR1 and no more", "cannot be read"),
        (zipped("a.csv", "b.csv"), "holds 2 files"),
        (zipped("[Content_Types].xml"), "Save the sheet as CSV"),
        (bytes(range(256)), "neither text nor Parquet"),
    ],
    ids=range(13),
)
def test_a_broken_file_is_refused_with_its_line_and_the_cure(tmp_path, content, message):
    with pytest.raises(DataError, match=rf"ABC\.csv.*{message}"):
        read(tmp_path, content)


def test_a_number_that_may_be_thousands_needs_the_option(tmp_path):
    content = "time;price\n2024-01-16 09:30;998\n2024-01-16 09:35;1.002\n"
    with pytest.raises(DataError, match=r"line 3, 'price': '1\.002' may have .* --decimal"):
        read(tmp_path, content)
    assert list(read(tmp_path, content, decimal="comma").price) == [998, 1002]
    assert list(read(tmp_path, content, decimal="point").price) == [998, 1.002]


def test_another_column_settles_the_decimal_mark(tmp_path):
    assert list(read(tmp_path, "time;close;change\n2024-01-16 09:30;1.002;0,5\n").price) == [1002]


@pytest.mark.parametrize(("name", "encoding"), [("Nestlé", "cp1252"), ("Сбербанк", "cp1251"), ("平安银行", "gbk")])
def test_a_likely_code_page_is_used_and_reported(tmp_path, name, encoding):
    rows = read(tmp_path, CLEAN.replace("NA", name).encode(encoding))
    assert name in rows.assets
    assert "--encoding" in rows.notes[0]


def test_the_encoding_option_spares_files_in_unicode(tmp_path):
    content = CLEAN.replace("NA", "Spółka")
    for encoding in ("cp1250", "utf-8", "utf-16"):
        assert "Spółka" in read(tmp_path, content.encode(encoding), encoding="cp1250").assets
    with pytest.raises(SettingsError, match="Unknown encoding"):
        read(tmp_path, content, encoding="klingon")


def test_a_code_page_may_show_only_late_in_a_file(tmp_path):
    content = HEADER + ROWS * 3000 + "2024-01-16 09:40,Nestlé,90.5\n"
    assert "Nestlé" in read(tmp_path, content.encode("cp1252")).assets


def test_rows_without_a_price_are_counted_by_asset(tmp_path):
    rows = read(
        tmp_path, CLEAN + "".join(f"2024-01-16 09:40,NA,{cell}\n" for cell in ("", "NaN", "#DIV/0!", "inf", "-"))
    )
    assert triples(rows) == EXPECTED
    assert dict(zip(rows.assets, rows.unreadable, strict=True)) == {"NA": 5, "000001": 0}


def test_what_is_skipped_is_reported(tmp_path):
    assert "line 5" in read(tmp_path, SAME["total"]).notes[0]
    cut = read(tmp_path, "time,price,size\n2024-01-16 09:30,123.5,7\n2024-01-16 09:31,12")
    assert list(cut.price) == [123.5]
    assert "line 3" in cut.notes[0]


@pytest.mark.parametrize("content", ["", HEADER, "\n\n"])
def test_an_empty_file_gives_no_rows_and_a_warning(tmp_path, content):
    rows = read(tmp_path, content)
    assert len(rows.price) == 0
    assert "has no rows" in rows.notes[0]


def test_separator_and_header_can_be_given(tmp_path):
    assert triples(read(tmp_path, "a~b~c\n" + CLEAN.replace(",", "~"), separator="~", header_line=2)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_read_text(tmp_path, encoding):
    assert read_text(write(tmp_path, 'out = "étude"\r\n'.encode(encoding))) == 'out = "étude"\n'


def test_a_refusal_can_travel_from_a_worker_with_its_cause(tmp_path):
    with pytest.raises(DataError, match="line 3") as caught:
        read(tmp_path, CLEAN.replace("7.25", "7.2x5"))
    cause = caught.value.__context__
    assert str(pickle.loads(pickle.dumps(cause))) == str(cause)


def test_accents_are_one_name_however_they_are_composed(tmp_path):
    assert read(tmp_path, CLEAN.replace("NA", "Nestle\u0301")).assets[0] == "Nestlé"
    assert read(tmp_path, "time,price\n2024-01-16 09:30,2.5\n", "Nestle\u0301.csv").assets == ("Nestlé",)
