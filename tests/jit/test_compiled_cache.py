"""The cache of compiled code, as several processes, installs and processors share it."""

import contextlib
import os
import shutil
import sys

import pytest

from tests.support.processes import finished, started, wait_for
from tests.support.spark_fixtures import ROOT

# Compiles or loads a small kernel. If the file `hold` exists, compiling stops halfway until it is deleted.
SCRIPT = """
import os, time
from numba.core import event
from rsc_spark.jit.decorators import kernel

class Hold(event.Listener):
    def on_start(self, _):
        print("compiled", flush=True)
        while os.path.exists("hold"):
            time.sleep(0.05)

    def on_end(self, _):
        pass

@kernel
def double(value):
    return 2 * value

event.register("numba:compile", Hold())
print(double(21))
"""
COMPILED, LOADED = "compiled\n42\n", "42\n"


@pytest.fixture
def start(tmp_path):
    """Starts the script in a folder of this name. All of them share one cache."""
    with contextlib.ExitStack() as stack:

        def start(name, script=SCRIPT, hold=False, **environment):
            (folder := tmp_path / name).mkdir()
            if hold:
                (folder / "hold").touch()
            environment = {"NUMBA_CACHE_DIR": tmp_path / "cache"} | environment
            return stack.enter_context(started([sys.executable, "-c", script], folder, **environment)), folder

        yield start


def output(running):
    code, printed, notes = finished(*running)
    assert code == 0, notes
    return printed


def wait_until_it_prints(running, stream, text):
    wait_for(lambda: text in (running[1] / stream).read_text(), running[0])


def test_the_key_is_the_content_and_not_the_path_or_the_time(start, tmp_path):
    assert output(start("first")) == COMPILED
    copy = shutil.copytree(ROOT / "rsc_spark", tmp_path / "site/rsc_spark")
    os.utime(copy / "jit/decorators.py", (0, 0))
    assert output(start("moved", PYTHONPATH=copy.parent)) == LOADED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "expected"), [("search/ordered/bounds.py", COMPILED), ("tuning.py", COMPILED), ("cli/flags.py", LOADED)]
)
def test_an_edit_discards_the_code_if_a_kernel_could_depend_on_it(start, tmp_path, file, expected):
    assert output(start("first")) == COMPILED
    copy = shutil.copytree(ROOT / "rsc_spark", tmp_path / "site/rsc_spark")
    with (copy / file).open("a") as source:
        source.write("# edited\n")
    assert output(start("edited", PYTHONPATH=copy.parent)) == expected


@pytest.mark.slow
def test_each_processor_version_and_signature_has_code_of_its_own(start):
    assert output(start("host")) == COMPILED
    assert output(start("generic", NUMBA_CPU_NAME="generic")) == COMPILED
    assert output(start("other features", NUMBA_CPU_FEATURES="-avx")) == COMPILED
    assert output(start("upgraded", "import numba; numba.__version__ += '.1'" + SCRIPT)) == COMPILED
    assert output(start("again", SCRIPT + "print(double(0.25))")) == LOADED + "compiled\n0.5\n"


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_one_process_compiles_while_the_others_wait(start, is_killed):
    first = start("first", hold=True)
    wait_until_it_prints(first, "stdout", "compiled")
    others = [start("second"), start("third")]
    for other in others:
        wait_until_it_prints(other, "stderr", "Waiting for another process")
    first[0].kill() if is_killed else (first[1] / "hold").unlink()
    assert sorted(map(output, others)) == [LOADED, COMPILED if is_killed else LOADED]


@pytest.mark.slow
def test_a_holder_that_hangs_is_not_waited_for_without_end(start):
    wait_until_it_prints(start("first", hold=True), "stdout", "compiled")
    impatient = "from rsc_spark.jit import compiled_cache; compiled_cache._lock._max_wait = 0.1"
    assert output(start("second", impatient + SCRIPT)) == COMPILED


@pytest.mark.slow
def test_a_damaged_file_is_compiled_again(start, tmp_path):
    assert output(start("first")) == COMPILED
    (file,) = tmp_path.glob("cache/*/*/*double*")
    file.write_bytes(file.read_bytes()[:-100])
    assert [output(start("second")), output(start("third"))] == [COMPILED, LOADED]
