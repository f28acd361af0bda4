import numpy as np
import pandas as pd
import pytest

from svito_dist.errors import DataError
from tests.cube.importing.market import ASSETS, DAYS, assert_reads_as, market, triangle_table, understood

MATRICES, RETURNS = market()
ORDERS = [np.triu_indices, np.tril_indices, lambda side: np.divmod(np.arange(side**2), side)]


@pytest.fixture
def save(tmp_path):
    def save(frame, name="matrices.csv", **options):
        frame.to_csv(tmp_path / name, **options)
        return tmp_path / name

    return save


def long_table(indices=np.triu_indices, assets=ASSETS, days=DAYS):
    pairs = list(zip(*indices(4), strict=True))
    rows = [(day, assets[i], assets[j], m[i, j]) for day, m in zip(days, MATRICES, strict=True) for i, j in pairs]
    return pd.DataFrame(rows, columns=["date", "asset_i", "asset_j", "value"])


@pytest.mark.parametrize("label", ["{}_{}", "{}-{}", "{}.{}", "{} x {}", "cov_{}_{}", "cov({}, {})", "('{}', '{}')"])
@pytest.mark.parametrize("indices", ORDERS)
def test_labels_say_where_each_entry_goes(save, indices, label):
    table = triangle_table(MATRICES, indices, label)
    assert_reads_as(save(table.sample(frac=1, axis=1, random_state=0)), MATRICES)


def test_a_variance_may_be_labelled_by_its_asset_alone(save):
    table = triangle_table(MATRICES, label="{}:{}").rename(columns={f"{a}:{a}": a for a in ASSETS})
    assert_reads_as(save(table), MATRICES)


@pytest.mark.parametrize("indices", ORDERS)
@pytest.mark.parametrize("header", [False, True, "V"])
@pytest.mark.parametrize("index", ["dates", "numbers", None])
def test_without_labels_the_numbers_give_the_order(save, indices, header, index):
    table = triangle_table(MATRICES, indices)
    table.columns = [f"V{n + 1}" if header == "V" else n for n in range(table.shape[1])]
    file = save(table.reset_index(drop=True) if index == "numbers" else table, header=bool(header), index=bool(index))
    assert_reads_as(file, MATRICES, None, DAYS if index == "dates" else None)


@pytest.mark.parametrize(
    ("side", "indices"), [(8, ORDERS[0]), (6, ORDERS[2]), (3, ORDERS[1]), (2, ORDERS[0]), (1, ORDERS[0])]
)
def test_widths_that_allow_few_or_many_readings(save, side, indices):
    matrices = market(n_assets=side)[0]
    assert_reads_as(save(triangle_table(matrices, indices, assets=range(side)), header=False), matrices, None)


def test_an_order_that_the_numbers_leave_open_is_asked_for(save):
    matrices = np.tile(np.array([[4, 0.1, 0.9], [0.1, 1, 0.2], [0.9, 0.2, 3]]) * 1e-4, (6, 1, 1))
    file = save(triangle_table(matrices, np.tril_indices, assets="abc"), header=False)
    with pytest.raises(DataError, match=r"more than one order.*--triangle"):
        understood(file)
    np.testing.assert_allclose(understood(file, triangle="rows")[0], matrices)


def test_a_spreadsheets_way_of_saving_changes_nothing(save):
    file = save(triangle_table(MATRICES)[::-1], sep=";", decimal=",", date_format="%d.%m.%Y", encoding="utf-16")
    assert_reads_as(file, MATRICES)
    assert_reads_as(save(triangle_table(MATRICES), "m.csv.gz", date_format="%Y%m%d"), MATRICES)


def test_parquet(tmp_path):
    triangle_table(MATRICES).to_parquet(tmp_path / "wide.parquet")
    long_table().to_parquet(tmp_path / "long.parquet")
    assert_reads_as(tmp_path / "wide.parquet", MATRICES)
    assert_reads_as(tmp_path / "long.parquet", MATRICES)


@pytest.mark.parametrize("indices", ORDERS)
@pytest.mark.parametrize("assets", [ASSETS, ("10107", "14593", "11850", "22111")])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
def test_long_tables(save, indices, assets, options):
    table = long_table(indices, assets).sample(frac=1, random_state=0)
    assert_reads_as(save(table, **options), MATRICES, assets)


def test_long_tables_with_other_columns_first_or_numbered_days(save):
    assert_reads_as(save(long_table()[["value", "asset_j", "asset_i", "date"]], index=False), MATRICES)
    assert_reads_as(save(long_table(days=range(6)).rename(columns={"date": "day"}), index=False), MATRICES, days=None)


def test_long_tables_may_have_further_columns(save):
    assert_reads_as(save(long_table().assign(correlation=0.5, source="desk"), index=False), MATRICES)


def test_an_asset_without_rows_did_not_trade(save):
    table, expected = long_table(), MATRICES.copy()
    expected[0, 0, :] = expected[0, :, 0] = np.nan
    assert_reads_as(save(table[4:], index=False), expected)


def test_matrices_stacked_as_pandas_writes_them(save):
    table = pd.concat({day: pd.DataFrame(m, ASSETS, ASSETS) for day, m in zip(DAYS, MATRICES, strict=True)})
    assert_reads_as(save(table), MATRICES)


def test_repeated_and_empty_days_are_left_out_and_counted(save):
    table = triangle_table(MATRICES)
    table.iloc[1] = np.nan
    _, _, plan = understood(save(pd.concat([table, table[2:3]])))
    np.testing.assert_array_equal(plan.days, np.delete(DAYS, 1))
    assert [note.split(": ")[1] for note in plan.notes] == ["1, from 2024-01-16.", "1, from 2024-01-17."]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (triangle_table(MATRICES).drop(columns="NA_000001"), "none is for NA with 000001"),
        (triangle_table(MATRICES).assign(volume=5.5), "'volume' is not a pair"),
        (triangle_table(MATRICES).iloc[:, :8].set_axis(list("abcdefgh"), axis=1), "8 numbers a day"),
        (triangle_table(MATRICES, days=DAYS[[0, 1, 2, 3, 4, 4]]), "two different matrices for 2024-01-19"),
        (triangle_table(MATRICES).astype(object).replace(MATRICES[2, 0, 1], "oops"), "line 4: .*oops"),
        (triangle_table(MATRICES, days=[*DAYS[:5], None]), "line 7: the date is missing"),
        (triangle_table(MATRICES, days=range(45306, 45312)), "line 2: 45306 counts days from an unknown start"),
        (long_table().drop(index=1), "2024-01-15: the covariance of NA with BRK.B is missing"),
        (pd.concat([long_table(), long_table()[:1].assign(value=1.5)]), "lines 2 and 62"),
    ],
)
def test_what_cannot_be_right_is_refused(save, table, message):
    with pytest.raises(DataError, match=message):
        understood(save(table))


def test_returns_are_matched_by_label_in_wide_and_long_tables(save):
    matrices, returns = save(triangle_table(MATRICES)), pd.DataFrame(RETURNS, DAYS, ASSETS)
    expected = np.vstack([[np.nan] * 4, RETURNS[1:]])
    for table in [returns.assign(OTHER=0.5).iloc[:0:-1, ::-1], returns[1:].stack()]:
        _, _, plan = understood(matrices, returns=save(table, "returns.csv"))
        np.testing.assert_allclose(plan.returns, expected)
        assert plan.notes == ["Returns are missing for 4 traded asset-days, first for NA."]


def test_returns_lend_their_labels_to_matrices_without_any(save):
    _, assets, plan = understood(MATRICES, returns=save(pd.DataFrame(RETURNS, DAYS, ASSETS)))
    assert assets == ASSETS
    np.testing.assert_array_equal(plan.days, DAYS)


def test_returns_in_other_units_must_be_declared(save):
    matrices, returns = save(triangle_table(MATRICES)), save(pd.DataFrame(100 * RETURNS, DAYS, ASSETS), "returns.csv")
    with pytest.raises(DataError, match="--return-units"):
        understood(matrices, returns=returns)
    np.testing.assert_allclose(understood(matrices, returns=returns, return_units="percent")[2].returns, RETURNS)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (pd.DataFrame(RETURNS, DAYS, list("wxyz")), "shares no asset"),
        (pd.DataFrame(RETURNS, DAYS + np.timedelta64(100, "D"), ASSETS), "shares no day"),
        (pd.DataFrame(RETURNS[:5], None, ASSETS), "5 unlabelled days"),
        (pd.DataFrame(RETURNS, DAYS[[0, 1, 2, 3, 4, 4]], ASSETS), "2024-01-19 twice"),
    ],
)
def test_returns_that_do_not_fit_are_refused(save, returns, message):
    with pytest.raises(DataError, match=message):
        understood(save(triangle_table(MATRICES)), returns=save(returns, "returns.csv"))


@pytest.mark.parametrize("last", ["Source: the desk, 2024 edition", "Total" + ",1.5" * 10, ",-" * 10])
def test_remarks_around_the_days_are_left_out_with_a_warning(save, caplog, last):
    file = save(triangle_table(MATRICES))
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([header, ",%²" * 10, *rows, last, ""]))
    assert_reads_as(file, MATRICES)
    assert "line 2, and 1 more: left out" in caplog.text


def test_columns_of_notes_are_left_out_wherever_they_are(save, caplog):
    stacked = pd.concat({day: pd.DataFrame(m, ASSETS, ASSETS) for day, m in zip(DAYS, MATRICES, strict=True)})
    for table in (triangle_table(MATRICES), stacked.rename_axis(["date", "asset"])):
        assert_reads_as(save(table.assign(note="checked").reset_index().iloc[:, ::-1], index=False), MATRICES)
    assert "left out 'note'" in caplog.text


def test_returns_may_have_further_columns_numbered_assets_or_another_case(save):
    wide = pd.DataFrame(RETURNS, pd.Index(DAYS, name="date"), pd.Index(ASSETS, name="ticker"))
    numbers = ["10107", "14593", "11850", "22111"]
    for assets, table in [
        (ASSETS, wide.rename(columns=str.lower).assign(note="checked").reset_index()),
        (ASSETS, wide.stack().rename("ret").reset_index().assign(price=50.5, note="checked")),
        (numbers, wide.set_axis(numbers, axis=1).stack().reset_index().iloc[:, [0, 2, 1]]),
    ]:
        returns = save(table, "returns.csv", index=False)
        _, _, plan = understood(save(triangle_table(MATRICES, assets=assets)), returns=returns)
        np.testing.assert_allclose(plan.returns, RETURNS)


def test_assets_that_go_by_number_are_not_taken_for_row_labels(save):
    codes = ("7203", "6758", "9984", "2002")
    table = pd.concat({day: pd.DataFrame(m, codes, codes) for day, m in zip(DAYS, MATRICES, strict=True)})
    assert_reads_as(save(table), MATRICES, codes)
    assert_reads_as(save(table.stack()), MATRICES, codes)
