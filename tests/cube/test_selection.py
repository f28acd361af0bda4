import numpy as np
import pytest

from svito_dist.cube.quality import Quality
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, SettingsError
from tests.cube.samples import DATES, names, write_cube


@pytest.fixture(scope="module", params=[True, False], ids=["dense", "roots"])
def cube(request, tmp_path_factory):
    path, sectors = tmp_path_factory.mktemp("cube") / "cube.zarr", dict(zip(names(5), "abcde", strict=True))
    write_cube(path, DATES[:6], names(5), {"S0004": DATES[2]}, sectors=sectors, dense=request.param)
    return CubeReader.open(path)


@pytest.mark.parametrize(
    ("days", "assets"),
    [
        (slice(1, 4), [4, 1]),
        (DATES[1:4].astype("datetime64[ns]"), ["S0004", "S0001"]),
        (["2024-01-02", "2024-01-03", "2024-01-04"], np.array(["S0004", "S0001"], dtype=object)),
    ],
)
def test_a_selection_reads_as_that_part_of_the_cube(cube, days, assets):
    part, rows, columns = cube.select(days, assets), [1, 2, 3], [4, 1]
    assert (part.assets, part.sectors, part.digests) == (("S0004", "S0001"), ("e", "b"), cube.digests[1:4])
    np.testing.assert_array_equal(part.days, DATES[rows])
    np.testing.assert_array_equal(part.read_day(-1).root, cube.read_day(3).root[:, columns])
    np.testing.assert_array_equal(part.read_variable("overnight"), cube.read_variable("overnight")[rows][:, columns])
    matrices = cube.read_variable("covariance")[np.ix_(rows, columns, columns)]
    np.testing.assert_allclose(part.read_variable("covariance"), matrices, rtol=1e-12)
    assert Quality.of(part).days_covered.tolist() == [2, 3]
    again = part.select([2], [1])
    assert (again.assets, again.digests) == (("S0001",), [cube.digests[3]])


def test_a_selection_that_the_cube_cannot_give_is_refused(cube):
    with pytest.raises(DataError, match="lacks the asset 'S9'"):
        cube.select(assets=["S0001", "S9"])
    with pytest.raises(DataError, match="lacks the day '2030-01-01'"):
        cube.select(["2030-01-01"])
    for wrong in ({"days": [2, 1]}, {"days": slice(0)}, {"assets": [1, 1]}):
        with pytest.raises(SettingsError):
            cube.select(**wrong)
