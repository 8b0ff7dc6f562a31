"""moto's mock of S3, on loopback. Import the `s3` fixture into a test module to use it."""

import logging
import os
import uuid
from dataclasses import dataclass

import pytest
from pyarrow import fs

REGION = "us-east-1"
DUMMY_KEY = "testing"


@dataclass(frozen=True)
class Bucket:
    name: str
    endpoint: str
    system: fs.S3FileSystem

    def uri(self, key, scheme="s3"):
        """A URI that carries the endpoint, region and keys, so that no process falls back on AWS's own."""
        settings = f"endpoint_override={self.endpoint}&scheme=http&region={REGION}"
        return f"{scheme}://{DUMMY_KEY}:{DUMMY_KEY}@{self.name}/{key}?{settings}"

    def paths(self):
        """Every file and folder in the bucket."""
        entries = self.system.get_file_info(fs.FileSelector(self.name, recursive=True))
        return sorted(entry.path.removeprefix(f"{self.name}/") for entry in entries)


# The AWS library must never ask the metadata service. This is set on import, so that Spark's workers inherit it.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture
def s3():
    """A new, empty bucket."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        endpoint = f"127.0.0.1:{server.get_host_and_port()[1]}"
        system = fs.S3FileSystem(
            access_key=DUMMY_KEY,
            secret_key=DUMMY_KEY,
            region=REGION,
            endpoint_override=endpoint,
            scheme="http",
            allow_bucket_creation=True,
        )
        system.create_dir(name := f"bucket-{uuid.uuid4().hex[:8]}")
        yield Bucket(name, endpoint, system)
    finally:
        server.stop()
