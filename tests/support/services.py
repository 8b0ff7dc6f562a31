"""Installs and starts the servers that the tests marked `cluster` use. Installs are kept in `.services/`."""

import contextlib
import shutil
import socket
import subprocess

import pytest

from tests.support.processes import started, wait_for
from tests.support.spark_fixtures import ROOT

INSTALLS = ROOT / ".services"


def installed(name, install):
    """The folder that `install(folder)` has filled, in this run or an earlier one."""
    folder = INSTALLS / name
    if not (folder / "installed").exists():
        shutil.rmtree(folder, ignore_errors=True)
        INSTALLS.mkdir(exist_ok=True)
        install(folder)
        (folder / "installed").touch()
    return folder


def conda_program(name, package):
    """The path of a program from a package of conda-forge."""

    def install(folder):
        if not (tool := next(filter(shutil.which, ("micromamba", "mamba", "conda")), None)):
            pytest.fail(f"These tests install {package} from conda-forge. Put micromamba, mamba or conda on the path.")
        command = [tool, "create", "--quiet", "--yes", "--prefix", folder, "--override-channels", "-c", "conda-forge"]
        subprocess.run([*command, package], check=True)

    return installed(name, install) / "bin" / name


def free_addresses(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]


@contextlib.contextmanager
def serving(command, folder, is_ready, **environment):
    """Run a server until the block ends. Its log is in `folder`."""

    def answers():
        with contextlib.suppress(OSError):
            return is_ready()

    folder.mkdir(exist_ok=True)
    with started(command, folder, **environment) as process:
        wait_for(answers, process)
        yield
