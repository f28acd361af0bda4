import gc

import pandas as pd
import pytest

from svito_dist.tables.reader import TableReader
from tests.prices.reading_cases import batches


def open_tables():
    return sum(issubclass(type(thing), TableReader) for thing in gc.get_objects())


@pytest.mark.parametrize(("name", "save"), [("A.csv", pd.DataFrame.to_csv), ("A.parquet", pd.DataFrame.to_parquet)])
def test_a_file_that_has_been_read_is_freed_without_the_garbage_collector(tmp_path, name, save):
    times = pd.date_range("2024-01-16 09:30", periods=5, freq="min", name="time")
    save(pd.DataFrame({"price": 2.5}, index=times), tmp_path / name)
    gc.disable()
    try:
        before = open_tables()
        [rows] = batches(tmp_path / name)
        assert len(rows.price) == 5
        assert open_tables() <= before
    finally:
        gc.enable()
