"""The package as it is shipped: from a wheel or a git URL, on a laptop and on a small cluster that loses parts."""

import json
import subprocess
import sys

import psutil
import pytest

import rsc_spark as rsc
from rsc_spark.output import synthetic
from tests.support.cases import assert_matches_expected, rule_list
from tests.support.processes import (
    COMMAND,
    SHOP,
    finished,
    own_spark_home,
    run,
    spark_home,
    spark_submit,
    started,
    wait_for,
)
from tests.support.results import contents
from tests.support.spark_fixtures import ROOT


def install(source, folder):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", folder, source], check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The settings of a process that has only the wheel, and no home folder to cache in."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    site = install(next(folder.glob("*.whl")), folder / "site")
    nowhere = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), "/dev/null/cache")
    return {"PYTHONPATH": site, "TMPDIR": folder, "PYTHONDONTWRITEBYTECODE": 1, **nowhere}


@pytest.mark.slow
def test_the_wheel_compiles_once_and_writes_nothing_into_its_install(installed, tmp_path):
    site = installed["PYTHONPATH"]
    before, script = contents(site), [sys.executable, site / "bin/rsc-spark"]
    code, first, notes = run([*script, "mine", *SHOP, "-o", "rules"], tmp_path, **installed)
    assert (code, notes.count("Compiling")) == (0, 1)
    code, second, notes = run([*script, "mine", *SHOP, "-o", "again"], tmp_path, **installed)
    assert (code, notes.count("Compiling"), second) == (0, 0, first)
    assert "tent -> sleeping bag" in first
    assert run([*script, "report", "rules", "-o", "rules.html"], tmp_path, **installed)[0] == 0
    assert contents(site) == before


@pytest.mark.slow
def test_a_git_url_installs_the_files_of_the_wheel(installed, tmp_path):
    git = ["git", "-C", ROOT]
    changes = subprocess.run([*git, "status", "--porcelain", "rsc_spark"], capture_output=True)
    if changes.returncode or changes.stdout:
        pytest.skip("the package's sources are not all committed")

    def files(site):
        return {name: data for name, data in contents(site / "rsc_spark").items() if "__pycache__" not in name}

    assert files(install(f"git+{ROOT.as_uri()}", tmp_path)) == files(installed["PYTHONPATH"])


def test_mining_in_process_needs_neither_spark_nor_pandas(tmp_path):
    for package in ("pyspark", "pandas"):  # these come first on the path of a module run in this folder
        (tmp_path / f"{package}.py").write_text("raise ImportError('not installed')")
    command = [*COMMAND, "mine", *SHOP]
    assert run([*command, "-o", "rules"], tmp_path)[0] == 0
    code, _, notes = run([*command, "-o", "other", "--engine", "spark"], tmp_path)
    assert (code, "pip install" in notes, "Traceback" in notes) == (2, True, False)


def test_no_java_says_what_to_install(tmp_path):
    code, _, notes = run([*COMMAND, "mine", *SHOP, "-o", "rules", "--engine", "spark"], tmp_path, JAVA_HOME=tmp_path)
    assert (code, "Install Java 17" in notes, "Traceback" in notes) == (2, True, False)


@pytest.mark.slow
@pytest.mark.spark
@pytest.mark.parametrize("task_memory", ["64m", "150k"])
def test_a_cluster_that_loses_an_executor_mid_search_gives_the_expected_rules(
    installed, data_dir, tmp_path, task_memory
):
    (log := tmp_path / "events").mkdir()
    settings = [
        "spark.master=local-cluster[2,1,1024]",
        "spark.executor.memory=1g",
        "spark.executor.extraJavaOptions=-XX:TieredStopAtLevel=1",
        "spark.eventLog.enabled=true",
        "spark.eventLog.compress=false",
        "spark.eventLog.buffer.kb=1k",  # The end of a task then reaches the file while its stage still runs.
        "spark.eventLog.rolling.enabled=false",
        f"spark.eventLog.dir={log}",
        *(f"spark.executorEnv.{name}={value}" for name, value in installed.items()),
    ]
    flags = ["--min-utility", 11000, "--partitions", 64, "--task-memory", task_memory]
    command = spark_submit("mine_rules.py", data_dir / "spmf/SIGN.txt", "-o", "rules", *flags, settings=settings)

    def events():
        return "".join(file.read_text() for file in log.glob("app*"))

    with started(command, tmp_path, **installed, **own_spark_home(tmp_path)) as process:
        wait_for(lambda: "SparkListenerTaskEnd" in events().partition("rsc-spark: search")[2], process)
        next(filter(is_executor, psutil.Process(process.pid).children(recursive=True))).kill()
        code, _, notes = finished(process, tmp_path)
    assert code == 0, notes
    assert "SparkListenerTaskStart" in events().partition("SparkListenerExecutorRemoved")[2]
    result = rsc.load(tmp_path / "rules")
    assert result.summary.plan == ("broadcast" if task_memory == "64m" else "shuffle")
    assert_matches_expected(result, data_dir, "SIGN-11000")


def is_executor(process):
    try:
        return any("CoarseGrainedExecutorBackend" in word for word in process.cmdline())
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.spark
def test_a_killed_driver_resumes_without_redoing_what_it_finished(tmp_path):
    synthetic.write(str(tmp_path / "events.parquet"), synthetic.batches(3000))
    flags = ["-o", "rules", "--min-utility-ratio", 0.002, "--partitions", 32, "--checkpoint-dir", "saved", "--json"]
    command = spark_submit("mine_rules.py", "events.parquet", *flags, settings=["spark.master=local[2]"])

    def done():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("saved/wave-*/_done")}

    with started(command, tmp_path, SPARK_HOME=spark_home()) as process:
        wait_for(done, process)  # A round of the search has two waves, so one is still to come.
    before = done()
    with pytest.raises(rsc.InputError, match="does not exist"):
        rsc.load(tmp_path / "rules")
    code, manifest, notes = run(command, tmp_path, SPARK_HOME=spark_home())
    assert code == 0, notes
    assert "Resuming" in notes
    assert before.items() < done().items()
    expected = rule_list(rsc.mine(rsc.read(tmp_path / "events.parquet"), min_utility_ratio=0.002))
    assert json.loads(manifest)["rules"] == len(expected) > 100
    assert rule_list(rsc.load(tmp_path / "rules")) == expected
