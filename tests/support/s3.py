"""A MinIO server on loopback, and buckets on it. A test that uses them must be marked `cluster`."""

import http.client
import os
import uuid
from dataclasses import dataclass, replace

import pytest
from pyarrow import fs

from tests.support.services import conda_program, free_addresses, serving

REGION = "us-east-1"
ROOT_KEY, SECRET = "dummyroot", "dummysecret"
READ = ("s3:GetObject",)
READ_AND_WRITE = (*READ, "s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload")

# The AWS library must never ask the metadata service. This is set on import, so that Spark's workers inherit it.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@dataclass(frozen=True)
class Bucket:
    name: str
    endpoint: str
    system: fs.S3FileSystem  # This has every right, whatever the keys below have.
    key: str = ROOT_KEY
    secret: str = SECRET

    def uri(self, key, scheme="s3"):
        """A URI that carries the endpoint, region and keys, so that no process falls back on AWS's own."""
        settings = f"endpoint_override={self.endpoint}&scheme=http&region={REGION}"
        return f"{scheme}://{self.key}:{self.secret}@{self.name}/{key}?{settings}"

    def paths(self):
        """Every file and folder in the bucket."""
        entries = self.system.get_file_info(fs.FileSelector(self.name, recursive=True))
        return sorted(entry.path.removeprefix(f"{self.name}/") for entry in entries)

    def read(self, key):
        with self.system.open_input_stream(f"{self.name}/{key}") as stream:
            return stream.read()

    def limited_to(self, *folders, actions=READ_AND_WRITE):
        """The bucket as a new user sees it, who has rights only under these folders."""
        from minio import MinioAdmin
        from minio.credentials import StaticProvider

        bucket, prefixes = f"arn:aws:s3:::{self.name}", [f"{folder}/*" for folder in folders]
        statements = [
            {"Action": actions, "Resource": [f"{bucket}/{prefix}" for prefix in prefixes]},
            {"Action": ["s3:ListBucket"], "Resource": [bucket], "Condition": {"StringLike": {"s3:prefix": prefixes}}},
        ]
        policy = {"Version": "2012-10-17", "Statement": [each | {"Effect": "Allow"} for each in statements]}
        root = StaticProvider(ROOT_KEY, SECRET)
        admin = MinioAdmin(endpoint=self.endpoint, credentials=root, region=REGION, secure=False)
        admin.user_add(access_key=(user := uuid.uuid4().hex[:12]), secret_key=SECRET)
        admin.policy_add(policy_name=user, policy=policy)
        admin.policy_set(policy_name=user, user=user)
        return replace(self, key=user)


@pytest.fixture(scope="session")
def minio_endpoint(tmp_path_factory):
    folder, (endpoint,) = tmp_path_factory.mktemp("minio"), free_addresses(1)

    def is_ready():
        connection = http.client.HTTPConnection(endpoint, timeout=10)
        try:
            connection.request("GET", "/minio/health/cluster")
            return connection.getresponse().status == 200
        finally:
            connection.close()

    command = [conda_program("minio", "minio-server"), "server", "data", "--address", endpoint, "--certs-dir", "certs"]
    settings = {"ROOT_USER": ROOT_KEY, "ROOT_PASSWORD": SECRET, "REGION": REGION}
    settings |= dict.fromkeys(("UPDATE", "BROWSER", "CALLHOME_ENABLE"), "off")
    with serving(command, folder, is_ready, **{f"MINIO_{name}": value for name, value in settings.items()}):
        yield endpoint


@pytest.fixture
def s3(minio_endpoint):
    """A new, empty bucket."""
    system = fs.S3FileSystem(
        access_key=ROOT_KEY,
        secret_key=SECRET,
        region=REGION,
        endpoint_override=minio_endpoint,
        scheme="http",
        allow_bucket_creation=True,
    )
    system.create_dir(name := f"bucket-{uuid.uuid4().hex[:8]}")
    return Bucket(name, minio_endpoint, system)
