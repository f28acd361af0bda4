import numpy as np
import pandas as pd
import pytest

from svito_dist import build_cube
from svito_dist.errors import DataError


def entries(cube, day, *pairs):
    matrix = cube["covariance"].sel(day=day).compute()
    return [float(matrix.sel(asset_i=first, asset_j=second)) for first, second in pairs]


def printed(values, digits):
    return [float(f"{value:.{digits - 1}e}") for value in values]


def test_reference_values_of_the_one_minute_sample(shared_data, tmp_path):
    file = shared_data / "highfrequency" / "sampleOneMinuteData.csv.gz"
    rc = build_cube(file, tmp_path / "rc.zarr", estimator="rc")
    assert printed([float(rc["covariance"].sel(day="2001-08-04").sum())], 5) == [0.00081828]
    prvm = build_cube(file, tmp_path / "prvm.zarr", end="2001-08-04")
    values = entries(prvm, "2001-08-04", ("STOCK", "STOCK"), ("STOCK", "MARKET"), ("MARKET", "MARKET"))
    assert printed(values, 5) == [2.0536e-4, 1.3921e-4, 1.4461e-4]


def test_reference_values_of_the_five_minute_stocks(shared_data, tmp_path):
    folder, pairs = shared_data / "us-5min" / "stocks", [("AAPL", "AAPL"), ("AAPL", "MSFT")]
    settings = {"calendar": "XNYS", "start": "2025-06-02", "sectors": shared_data / "us-sectors.csv"}
    rc = build_cube(folder, tmp_path / "rc.zarr", end="2025-07-03", **settings)
    assert printed(entries(rc, "2025-06-02", *pairs), 7) == [1.270886e-4, 8.308085e-5]
    assert printed(entries(rc, "2025-07-03", *pairs), 7) == [6.706002e-5, 2.909517e-6]
    assert rc["bars"].values[[0, -1]].tolist() == [78, 42]
    assert (rc["sector"].values != "").sum() == 44
    prvm = build_cube(folder, tmp_path / "prvm.zarr", end="2025-06-02", estimator="prvm", **settings)
    assert printed(entries(prvm, "2025-06-02", *pairs), 7) == [7.246503e-5, 2.660262e-5]


NYSE = {"calendar": "XNYS"}


@pytest.mark.parametrize(
    ("path", "settings", "days", "assets", "bars"),
    [
        ("us-5min/etfs", NYSE | {"start": "2026-03-02"}, 9, 37, 78),
        ("us-1min-thin", NYSE | {"start": "2024-10-28", "end": "2024-11-08"}, 10, 17, 390),
        ("sp500-1min/A*", NYSE | {"stamp_zone": "America/New_York"}, 10, 51, 390),
        ("nifty-ticks", {"hours": "09:15-15:30", "timezone": "Asia/Kolkata"}, 1, 50, 375),
        ("highfrequency/sampleMultiTradeData.csv.gz", NYSE, 1, 3, 390),
        ("highfrequency/sampleTDataRaw.csv.gz", NYSE | {"stamp_zone": "UTC"}, 2, 1, 390),
    ],
)
def test_real_prices_become_a_cube_of_plausible_variances(shared_data, tmp_path, path, settings, days, assets, bars):
    cube = build_cube(shared_data / path, tmp_path / "cube.zarr", **settings)
    assert (cube.sizes["day"], cube.sizes["asset"], int(cube["bars"].max())) == (days, assets, bars)
    variances = np.diagonal(cube["covariance"].values, axis1=1, axis2=2)
    assert 0.05 < np.sqrt(252 * np.nanmedian(variances)) < 0.8
    assert np.nanmax(variances) < 0.1


@pytest.mark.parametrize(
    ("path", "zone"), [("sp500-1min/AA*", "America/New_York"), ("highfrequency/sampleTDataRaw.csv.gz", "UTC")]
)
def test_real_prices_in_another_zone_are_refused_with_that_zone(shared_data, tmp_path, path, zone):
    with pytest.raises(DataError, match=f"--stamp-zone {zone}"):
        build_cube(shared_data / path, tmp_path / "cube.zarr", **NYSE)


# Each sample's options, then the interval, first day and that day's returns; or else the reason for refusing it.
VENDORS = {
    "binance_futures_BTCUSDT-5m-2025-01.csv": ({"hours": "00:00-24:00"}, "5min", "2025-01-01", 288),
    "china_605599.SH-20240315.csv": ({"calendar": "XSHG", "stamp": "end"}, "1min", "2024-03-15", 240),
    "china_mixed_headers_600519_5min.csv": ({"stamp": "end"}, "5min", "2026-02-05", 48),
    "firstrate_noheader_SPX_1min.txt": ({}, "1min", "2023-03-16", 200),
    "metatrader5_EURUSD_M5.csv": ({}, "5min", "2025-07-01", 199),
    "moex_iss_SBER_hourly.txt": ({}, "1h", "2012-01-03", 9),
    "newest_first_JPM_1min.csv": ({}, "1min", "2019-02-15", 199),
    "semicolon_epochms_AZO_1min.csv": (NYSE, "1min", "2024-01-02", 390),
    "yfinance_history_TCS_5m.csv": ({}, "5min", "2024-03-20", 75),
    "decimal_comma_cyrillic_SBER_DAILY.csv": "daily",
}


def test_each_vendor_sample_is_read_or_refused_with_the_reason(shared_data, tmp_path):
    for file in sorted((shared_data / "vendor-samples").iterdir()):
        expected = "too short" if "_intraday_sample" in file.name else VENDORS[file.name]
        if isinstance(expected, str):
            with pytest.raises(DataError, match=expected):
                build_cube(file, tmp_path / file.stem)
        else:
            cube = build_cube(file, tmp_path / file.stem, **expected[0])
            assert (cube.attrs["interval"], str(cube["day"].values[0])[:10], int(cube["bars"][0])) == expected[1:]
            assert 0.03 < np.sqrt(252 * float(cube["covariance"].mean())) < 0.5


def test_redenominated_coins_are_flagged_and_the_crash_is_kept(shared_data, tmp_path):
    rows = pd.read_parquet(shared_data / "crypto-1h", filters=[("symbol", "in", ["LUNAUSDT", "SUNUSDT", "BTCUSDT"])])
    cube = build_cube(rows, tmp_path / "cube.zarr", hours="00:00-24:00", start="2021-06-01", end="2022-06-05")
    flagged = cube["suspected_split"].to_series()
    assert [(str(day.date()), asset) for day, asset in flagged[flagged].index] == [
        ("2021-06-18", "SUNUSDT"),
        ("2022-05-31", "LUNAUSDT"),
    ]
    assert cube["open_to_close"].sel(day="2022-05-12", asset="LUNAUSDT") < -3
    assert not cube["unit_change"].any()
