import json

import numpy as np
import pytest
import zarr
from zarr.codecs import Crc32cCodec

from svito_dist.cube.schema import CUBE
from svito_dist.results.schema import RESULTS
from svito_dist.storage.layout import Layout
from svito_dist.storage.metadata import array_metadata, group_metadata


@pytest.mark.parametrize("kind", [CUBE, RESULTS], ids=lambda kind: kind.name)
def test_each_arrays_metadata_is_what_zarr_would_write(kind):
    sizes = {dim: 3 for variable in kind.variables.values() for dim in variable.dims if dim not in ("day", "asset")}
    layout = Layout.plan(np.array(["2024-01-02", "2024-01-03"]), ["a", "b"], sizes, None)
    for variable in kind.variables.values():
        ours, files, shape = json.loads(array_metadata(variable, layout)), {}, layout.shape(variable.dims)
        zarr.create_array(
            files,
            shape=shape,
            chunks=layout.chunk_shape(variable.dims) if variable.daily else shape,
            dtype=str if variable.dtype == "str" else variable.dtype,
            fill_value=variable.fill,
            compressors=[Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=ours["attributes"],
        )
        assert ours == json.loads(files["zarr.json"].to_bytes())


def test_a_groups_attributes_are_standard_json(tmp_path):
    (tmp_path / "zarr.json").write_bytes(group_metadata({"limits": (np.float64(1), np.inf, np.nan), "name": "é"}))
    assert dict(zarr.open_group(tmp_path, mode="r").attrs) == {"limits": [1.0, "inf", None], "name": "é"}
