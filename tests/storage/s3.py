"""S3 on loopback, with dummy keys, behind a gateway that can throttle requests and refuse deletes."""

import http.client
import logging
import os
import random
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest

from svito_dist.storage.location import Location

KEY, SECRET = "dummy-key", "dummy-secret"


class Gateway(ThreadingHTTPServer):
    """Passes requests to the S3 server on `port`, but for the faults that a test has switched on."""

    request_queue_size = 256

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.port = port
        self.mend()

    def mend(self):
        self.throttled_share, self.throttled, self.random = 0.0, 0, random.Random(0)
        self.delete_errors = iter(())  # A code for each request to delete, with which all its keys are refused.


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        gateway, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if gateway.random.random() < gateway.throttled_share:
            gateway.throttled += 1
            text = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"
            return self.answer(503, {}, text)
        if self.path.endswith("?delete") and (code := next(gateway.delete_errors, None)):
            keys = re.findall("<Key>.*?</Key>", body.decode())
            errors = "".join(f"<Error>{key}<Code>{code}</Code></Error>" for key in keys)
            return self.answer(200, {}, f"<DeleteResult>{errors}</DeleteResult>".encode())
        connection = http.client.HTTPConnection("127.0.0.1", gateway.port, timeout=60)
        connection.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
        with connection.getresponse() as response:
            headers = {k.title(): v for k, v in response.getheaders()}
            self.answer(response.status, headers, response.read())
        return connection.close()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def answer(self, status, headers, content):
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            if name not in ("Transfer-Encoding", "Connection"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)


def serve_moto():
    moto_server = pytest.importorskip("moto.server")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = moto_server.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    yield server.get_host_and_port()[1]
    server.stop()


@pytest.fixture(scope="module")
def s3_server():
    """The port of moto's server."""
    yield from serve_moto()


@pytest.fixture(scope="module")
def gateway(s3_server):
    with Gateway(s3_server) as gateway:
        threading.Thread(target=gateway.serve_forever, args=(0.05,), daemon=True).start()
        yield gateway
        gateway.shutdown()


@pytest.fixture
def faults(gateway):
    yield gateway
    gateway.mend()


@pytest.fixture(scope="module")
def s3_bucket(gateway):
    """The Location of a new bucket. Processes started after this fixture inherit the way to it; older ones do not."""
    s3 = fsspec.get_filesystem_class("s3")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{gateway.server_port}",
            "AWS_ACCESS_KEY_ID": KEY,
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
