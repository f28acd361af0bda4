"""An S3 bucket on moto's server, on loopback, with dummy keys. Use it with `from tests.storage.s3 import s3_bucket`."""

import logging
import os
import uuid

import fsspec
import pytest

from svito_dist.storage.location import Location

SECRET = "dummy-secret"


@pytest.fixture(scope="module")
def s3_bucket():
    """The Location of a new bucket. Processes started after this fixture inherit the way to it; older ones do not."""
    moto_server = pytest.importorskip("moto.server")
    s3 = fsspec.get_filesystem_class("s3")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = moto_server.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "dummy-key",
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }
        for name, value in environment.items():
            patch.setenv(name, value)
        s3.clear_instance_cache()
        bucket = Location.of(f"s3://svito-{uuid.uuid4().hex[:8]}")
        bucket.filesystem.mkdir(bucket.name)
        yield bucket
        s3.clear_instance_cache()
    server.stop()
