"""Running the product as users do, in processes of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from tests.support.spark_fixtures import ROOT, require_spark

RUNAWAY = " -1 ".join(f"{item}[1]" for item in range(60)) + " -1 -2\n"
SHOP = [ROOT / "examples/shop.csv", "--config", ROOT / "examples/shop.toml"]
COMMAND = [sys.executable, "-m", "rsc_spark"]


@contextlib.contextmanager
def started(command, folder, **environment):
    """A process in its own group, which is killed on the way out. Its output goes to files in `folder`."""
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK_GATEWAY", "SPARK_CONNECT"))
    }
    settings = inherited | {"PYTHONPATH": ROOT} | environment
    # A test run in a shell's background ignores Ctrl-C, and its children would too. Resetting that in the child would
    # take a real fork, in which gRPC's threads can abort.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    with (folder / "stdout").open("w") as out, (folder / "stderr").open("w") as err:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env={name: str(value) for name, value in settings.items()},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def finished(process, folder):
    """The exit code, standard output and standard error."""
    return process.wait(600), (folder / "stdout").read_text(), (folder / "stderr").read_text()


def run(command, folder, **environment):
    with started(command, folder, **environment) as process:
        return finished(process, folder)


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline
        time.sleep(0.05)


def spark_submit(job, *arguments, settings=()):
    """The documented command. It needs SPARK_HOME in its environment."""
    require_spark()
    confs = ["spark.ui.enabled=false", "spark.driver.extraJavaOptions=-XX:TieredStopAtLevel=1", *settings]
    return [
        ROOT / "jobs/submit",
        ROOT / "conf/local.conf",
        *(word for conf in confs for word in ("--conf", conf)),
        ROOT / "jobs" / job,
        *arguments,
    ]


def spark_home():
    import pyspark

    return Path(pyspark.__file__).parent


def own_spark_home(folder):
    """A local cluster keeps its executors' files under SPARK_HOME, so it gets one of its own."""
    (home := folder / "spark").mkdir()
    for part in ("bin", "jars", "python"):
        (home / part).symlink_to(spark_home() / part)
    scala = next((home / "jars").glob("scala-library-*.jar")).name.split("-")[2].rpartition(".")[0]
    return {"SPARK_HOME": home, "SPARK_SCALA_VERSION": scala}
