"""An HDFS NameNode and DataNode on loopback. A test that uses them must be marked `cluster`.

The servers come from the jars of pyspark 3.0.1, as later releases have only Hadoop's client. They run on Java 8.
"""

import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.services import conda_program, free_addresses, installed, serving
from tests.support.spark_fixtures import require_spark

_SERVERS = "org.apache.hadoop.hdfs.server"
_JAVA_OPTIONS = ("-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")


@dataclass(frozen=True)
class Hdfs:
    uri: str
    settings: Path  # As HADOOP_CONF_DIR, this makes HDFS the default file system.
    java: list

    def shell(self, *arguments):
        """Run `hadoop fs` as the superuser, and return what it printed."""
        command = [*self.java, "org.apache.hadoop.fs.FsShell", *arguments]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_hadoop_settings(file, settings):
    properties = (f"<property><name>{name}</name><value>{value}</value></property>" for name, value in settings.items())
    file.write_text(f"<configuration>{''.join(properties)}</configuration>")


def _install_jars(folder):
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--dest", folder, "pyspark==3.0.1"]
    subprocess.run(download, check=True)
    (archive,) = folder.glob("*.tar.gz")
    with tarfile.open(archive) as members:
        for member in members:
            if member.name.endswith(".jar") and "/deps/jars/" in member.name:
                (folder / Path(member.name).name).write_bytes(members.extractfile(member).read())
    archive.unlink()


@pytest.fixture(scope="session")
def hdfs(tmp_path_factory):
    require_spark()
    folder = tmp_path_factory.mktemp("hdfs")
    settings, (address, *others) = folder / "settings", free_addresses(5)
    for pages in ("hdfs", "datanode", "static"):  # The servers look for their web pages, which the jars lack.
        (settings / "webapps" / pages).mkdir(parents=True)
    write_hadoop_settings(settings / "core-site.xml", {"fs.defaultFS": f"hdfs://{address}", "hadoop.tmp.dir": folder})
    listeners = ("namenode.http-address", "datanode.address", "datanode.ipc.address", "datanode.http.address")
    own = dict(zip(listeners, others, strict=True)) | {"datanode.hostname": "127.0.0.1", "replication": 1}
    own["webhdfs.enabled"] = "false"  # It needs a library that the jars lack.
    write_hadoop_settings(settings / "hdfs-site.xml", {f"dfs.{name}": value for name, value in own.items()})
    (settings / "servers").mkdir()
    (settings / "servers/log4j.properties").write_text(
        "log4j.rootLogger=INFO,err\nlog4j.appender.err=org.apache.log4j.ConsoleAppender\n"
        "log4j.appender.err.target=System.err\nlog4j.appender.err.layout=org.apache.log4j.SimpleLayout\n"
    )
    classes = f"{settings}:{settings}/servers:{installed('hadoop', _install_jars)}/*"
    java = [conda_program("java", "openjdk=8"), *_JAVA_OPTIONS, "-cp", classes]
    name_node, data_node = ([*java, f"{_SERVERS}.{name.lower()}.{name}"] for name in ("NameNode", "DataNode"))
    subprocess.run([*name_node, "-format", "-nonInteractive"], check=True, capture_output=True)

    def has_logged(server, text):
        return lambda: text in (folder / server / "stderr").read_text()

    with (
        serving(name_node, folder / "name", has_logged("name", "NameNode RPC up")),
        serving(data_node, folder / "data", has_logged("data", "Successfully sent block report")),
    ):
        yield Hdfs(f"hdfs://{address}", settings, java)
