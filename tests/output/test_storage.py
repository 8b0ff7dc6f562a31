"""What needs no server: the wording of storage errors, and finding the default file system in a site's settings."""

import pickle
import sys

import pytest
from pyarrow import fs

import rsc_spark as rsc
from rsc_spark.output import storage_errors
from rsc_spark.output.default_file_system import configured_remote
from rsc_spark.output.file_systems import ArrowFileSystem
from tests.support.hdfs import write_hadoop_settings
from tests.support.processes import SHOP, run
from tests.support.results import result_of

NAME_NODE = "hdfs://127.0.0.1:1"


@pytest.mark.parametrize(
    ("message", "explanation"),
    [
        ("When reading key 'a/b' in bucket 'c': AWS Error ACCESS_DENIED during GetObject", "denied access to a/b. Use"),
        ("java.nio.file.AccessDeniedException: s3a://c/a", "denied access. Use a path inside the prefix"),
        ("java.nio.file.AccessDeniedException: Error Code: InvalidAccessKeyId", "does not know the access key"),
        ("AWS Error SIGNATURE_DOES_NOT_MATCH during ListObjectsV2", "secret key does not belong"),
        ("AWS Error NO_SUCH_BUCKET during CreateMultipartUpload", "no such bucket"),
        ("AWS Error NETWORK_CONNECTION during HeadObject", "did not answer"),
        ('Permission denied: user=ann, access=WRITE, inode="/a":root', "to /a, where the user ann lacks write rights"),
        ("Unable to load libjvm\ndlopen(libjvm.so) failed", "cannot load libhdfs.*--engine spark"),
    ],
)
def test_a_known_error_is_explained_without_the_keys(message, explanation):
    with (
        pytest.raises(rsc.InputError, match=f"^Cannot use s3://c/a: .*{explanation}.*$") as raised,
        storage_errors.explained("s3://key:secret@c/a"),
    ):
        raise OSError(message)
    assert isinstance(raised.value, OSError)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_other_errors_stay_as_they_are():
    assert storage_errors.explain(OSError("Input/output error"), "out") is None
    assert storage_errors.explain(OSError("java.net.UnknownHostException: worker"), "out", of_job=True) is None
    assert storage_errors.without_keys("s3://KEY:a/b+c@lake/out and s3a://KEY:/@lake") == "s3://lake/out and s3a://lake"
    assert storage_errors.without_keys("hdfs://host:8020/mail/a@b") == "hdfs://host:8020/mail/a@b"
    assert storage_errors.without_keys("abfss://container@account/out") == "abfss://container@account/out"


def test_no_folder_is_created_on_s3():
    system = fs._MockFileSystem()
    stand_in = type("S3", (), {"type_name": "s3", "open_output_stream": system.open_output_stream})()
    system.create_dir("bucket/team")
    ArrowFileSystem(stand_in).write("bucket/team/file", b"rules")
    assert system.get_file_info("bucket/team/file").size == 5


@pytest.fixture
def site(tmp_path_factory, monkeypatch):
    for name in ("SPARK_HOME", "SPARK_CONF_DIR", "YARN_CONF_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HADOOP_CONF_DIR", str(folder := tmp_path_factory.mktemp("site")))
    write_hadoop_settings(folder / "core-site.xml", {"fs.defaultFS": NAME_NODE})
    return folder


def test_sparks_own_settings_win_over_hadoops(site, monkeypatch):
    assert configured_remote() == NAME_NODE
    monkeypatch.setenv("SPARK_CONF_DIR", str(site))
    for line, expected in [
        ("# spark.hadoop.fs.defaultFS file:///", NAME_NODE),
        ("spark.hadoop.fs.defaultFS file:///", None),
        ("spark.hadoop.fs.defaultFS=viewfs://all/", "viewfs://all"),
    ]:
        (site / "spark-defaults.conf").write_text(line)
        assert configured_remote() == expected


def test_a_run_in_process_says_that_its_paths_are_not_the_clusters(site, cli):
    for command in (("mine", *SHOP, "-o", "out"), ("show", "out")):
        code, _, err = cli(*command)
        assert (code, f"paths are on this machine. For {NAME_NODE}, give --engine spark" in err) == (0, True)
    code, _, err = cli("show", "absent", "--engine", "local")
    assert (code, f"If Spark wrote to {NAME_NODE}, give the URI" in err) == (2, True)


@pytest.mark.parametrize("command", [["export", "out"], ["report", "out", "-o"]], ids=["export", "report"])
def test_without_spark_or_libhdfs_one_line_says_how_to_reach_hdfs(tmp_path, monkeypatch, command):
    result_of().write(tmp_path / "out")
    monkeypatch.setenv("ARROW_LIBHDFS_DIR", str(tmp_path))
    monkeypatch.delenv("HADOOP_HOME", raising=False)
    monkeypatch.delenv("PYSPARK_GATEWAY_PORT", raising=False)
    program = "import sys; sys.modules['pyspark'] = None; from rsc_spark.cli import main; main()"
    code, _, err = run([sys.executable, "-c", program, *command, f"{NAME_NODE}/rules.csv"], tmp_path)
    assert (code, err.count("\n"), "cannot load libhdfs" in err, "dlopen" in err) == (2, 1, True, False)
