import os
import pickle

import pytest
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.sources import find_sources
from tests.prices.reading_cases import batches, triples, write

CONTENT = "time,price\n2024-01-16 09:30,2.5\n"


def names(folder, *files, **settings):
    paths = [write(folder, CONTENT, name) for name in files]
    found = {source.path: source.asset for source in find_sources(folder, ReadOptions.parse(settings))}
    return [found[str(path)] for path in paths]


NAMES = {
    "AAPL_5min.csv.gz": "AAPL", "FICO/2024.csv.gz": "FICO", "LT2021-05-31_.csv.gz": "LT", "C_5min.csv": "C",
    "BAJAJ_AUTO_2021-05-31_.csv.gz": "BAJAJ_AUTO", "BRK.B.parquet": "BRK.B", "BRK-B_1m.csv": "BRK-B", "NA.csv": "NA",
    "TRUE.csv": "TRUE", "000001.csv": "000001", "605599.SH-20240315.csv": "605599.SH", "2020.HK.csv": "2020.HK",
    "BTCUSDT-5m-2025-01.zip": "BTCUSDT", "EURUSD_M5_202401020000_202412312355.csv": "EURUSD", "3M.csv": "3M",
    "SPY_full_1min_UNADJUSTED.txt": "SPY", "MSFT/2024/01/16.csv": "MSFT", "IBM/1min/2024-01-16.parquet": "IBM",
    "symbol=BRK%2FA/date=2024-01-16/part-0.parquet": "BRK/A", "EURUSD=X.csv": "EURUSD=X", "GE/prices.csv": "GE",
    "2024-01-16_KO.csv": "KO", "DATA.csv": "DATA", "NYSE_TICK.csv": "NYSE_TICK", "S2024.csv": "S2024", "X_1.csv": "X_1",
    "XOM_2023 (1).csv": "XOM", "ESM5.csv": "ESM5", "V_part2.csv": "V", "SBER_240101_240131.txt": "SBER",
    "ETHBTC-aggTrades-2024-01-16.zip": "ETHBTC", "BNBUSDT-bookTicker-2024-01.zip": "BNBUSDT",
    "IVE_tickbidask.txt": "IVE",
}  # fmt: skip


def test_names_do_not_depend_on_the_other_files(tmp_path):
    assert names(tmp_path, *NAMES) == list(NAMES.values())
    assert [find_sources(tmp_path / name)[0].asset for name in NAMES] == list(NAMES.values())


def test_copies_of_an_export_are_one_asset(tmp_path):
    endings = ["", " (1)", "(2)", " - Copy", " - Copy (2)", " (1) - Kopie", " copy 2", " (another copy)", "_3fa9c (1)"]
    files = [f"BATS_KO, 5{ending}.csv" for ending in endings]
    assert set(names(tmp_path, *files, "Copy of BATS_KO, 5.csv", "BATS_KO (1)/2024.csv")) == {"BATS_KO"}
    assert names(tmp_path, "GE_5min - Copy (2).csv", "NYSE_COPY.csv") == ["GE", "NYSE_COPY"]


def test_numbers_among_codes_are_not_years(tmp_path):
    files = [
        "tokyo/2002.csv",
        "tokyo/7203.csv",
        "SZ_200012.csv",
        "SZ_000001.csv",
        "S_1999.csv",
        "S_2001.csv",
        "S_0007.csv",
    ]
    assert names(tmp_path, *files) == [file.removeprefix("tokyo/").removesuffix(".csv") for file in files]


@pytest.mark.parametrize(
    "files",
    [
        ("US_3M.csv", "US_6M.csv"),
        ("1min/A.csv", "5min/A.csv"),
        ("A_trades.csv", "A_quotes.csv"),
        ("BATS_A, 1.csv", "BATS_A, 5 (1).csv"),
    ],
)
def test_different_series_are_not_merged(tmp_path, files):
    with pytest.raises(DataError, match="--asset-from file"):
        names(tmp_path, *files)


def test_the_name_can_be_given(tmp_path):
    assert names(tmp_path, "x/feed_ES_202403.csv", asset_from="file") == ["feed_ES_202403"]
    assert names(tmp_path, "x/feed_ES_202403.csv", asset_from="folder") == ["x"]
    assert names(tmp_path, "x/feed_ES_202403.csv", asset_pattern=r"feed_([A-Z]+)") == ["ES"]


def test_stray_files_are_left_out_and_named(tmp_path, caplog):
    strays = [
        "README.txt",
        "us-sectors.csv",
        "chart.png",
        ".A.csv",
        "~$A.csv",
        "_SUCCESS",
        "out.zarr/x.csv",
        "mine.csv",
    ]
    for name in ["A.csv", *strays]:
        write(tmp_path, CONTENT, name)
    assert [source.asset for source in find_sources(tmp_path, exclude=[tmp_path / "mine.csv"])] == ["A"]
    assert "README.txt, chart.png, us-sectors.csv" in caplog.text


def test_files_folders_and_patterns_give_each_file_once(tmp_path):
    paths = [write(tmp_path, CONTENT, name) for name in ("a/A.csv", "b [1]/B.csv", "c/C.prn")]
    sources = find_sources([tmp_path / "b [1]", f"{tmp_path}/*/*.prn", paths[0], f"file://{tmp_path}/a/../a"])
    assert [source.path for source in sources] == list(map(str, paths))
    assert pickle.loads(pickle.dumps(sources)) == sources


def test_the_signature_follows_the_content_behind_a_link(tmp_path):
    target = write(tmp_path, CONTENT, "kept/blob.csv")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/A.csv").symlink_to(target)
    [before] = find_sources(tmp_path / "links")
    assert find_sources(tmp_path / "links") == [before]
    os.utime(target, (1, 1))
    [after] = find_sources(tmp_path / "links")
    assert after.asset == "A"
    assert after.signature != before.signature


@pytest.mark.parametrize(
    ("path", "message"), [("gone.csv", "does not exist"), ("", "no price files"), ("*.csv", "no price files")]
)
def test_nothing_to_read(tmp_path, path, message):
    with pytest.raises(DataError, match=message):
        find_sources(tmp_path / path)


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "testing")
    S3FileSystem.clear_instance_cache()
    system = S3FileSystem(skip_instance_cache=True)
    system.mkdir("quotes")
    yield system
    S3FileSystem.clear_instance_cache()
    server.stop()


def test_s3_sees_files_that_others_add(bucket):
    bucket.pipe("quotes/us/A_5min.csv", CONTENT.encode())
    [first] = find_sources("s3://quotes/us/")
    bucket.pipe("quotes/us/B/2024.csv", CONTENT.encode())
    bucket.pipe("quotes/us/A_5min.csv", CONTENT.replace("2.5", "3.5").encode())
    assert triples(*batches("s3://quotes/us")) == [("A", "2024-01-16 09:30", 3.5), ("B", "2024-01-16 09:30", 2.5)]
    [changed] = find_sources("s3://quotes/us/*.csv")
    assert changed.path == first.path
    assert changed.signature != first.signature
    with pytest.raises(DataError, match="does not exist"):
        find_sources("s3://quotes/eu")
    with pytest.raises(DataError, match="holds credentials") as refusal:
        find_sources("s3://key:hidden@quotes/us")
    assert "hidden" not in str(refusal.value)
