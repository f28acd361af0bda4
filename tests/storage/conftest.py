import uuid

import pytest

from svito_dist.storage.location import Location


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    """A folder that does not exist yet."""
    base = Location.of(tmp_path) if request.param == "disk" else request.getfixturevalue("s3_bucket")
    return base / uuid.uuid4().hex
