"""Hosts on one machine. Each has a disk of its own, and a network that reaches only the others."""

import contextlib
import shutil
import subprocess

import pytest

from tests.support.processes import started, wait_for


def require_namespaces():
    if missing := [tool for tool in ("ip", "unshare", "nsenter", "mount") if not shutil.which(tool)]:
        pytest.skip(f"several hosts need {', '.join(missing)}, from iproute2 and util-linux")
    if subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("several hosts need root, to make network and mount namespaces")


class Hosts(contextlib.ExitStack):
    """A host is a pair of namespaces without names, so nothing of it outlives its processes.

    Each host sees `folder / NAME` at the path `disk`. The switch is a bridge in a namespace of its own.
    """

    def __init__(self, folder):
        super().__init__()
        self.folder, self.disk = folder, folder / "disk"
        self.addresses, self._holders = {}, {}

    def add(self, name):
        if not self._holders:
            self.disk.mkdir()
            self._make_namespaces("switch")
            self._run("switch", "ip link add name switch up type bridge")
        self._make_namespaces(name)
        self.addresses[name] = f"192.0.2.{len(self.addresses) + 1}"  # a range that is reserved for examples
        self._run("switch", f"ip link add name {name} up master switch type veth peer wire netns {self._holders[name]}")
        self._run(name, f"ip address add {self.addresses[name]}/24 dev wire")
        self._run(name, "ip link set wire up")
        self._run(name, "ip link set lo up")
        self._run(name, "mount --bind", self.folder / name, self.disk)

    def start(self, name, job, command, **environment):
        """Start a process that ends with the hosts. Gives it, and the folder that has its output."""
        (logs := self.folder / name / job).mkdir()
        address = self.addresses[name]
        own = dict.fromkeys(("HOME", "TMPDIR", "SPARK_LOCAL_DIRS", "NUMBA_CACHE_DIR"), self.disk)
        own |= {"SPARK_LOCAL_IP": address, "SPARK_LOCAL_HOSTNAME": address}
        return self.enter_context(started([*self._on(name), *command], logs, **own | environment)), logs

    def cut_off(self, name):
        """Drop the host's packets without a word to either side. Its processes go on."""
        self._run("switch", f"ip link set {name} nomaster")

    def _make_namespaces(self, name):
        (folder := self.folder / name).mkdir()
        command = ["unshare", "--net", "--mount", "sh", "-c", "echo ready && exec sleep 3600"]
        holder = self.enter_context(started(command, folder))
        wait_for((folder / "stdout").read_text, holder)
        self._holders[name] = holder.pid

    def _on(self, name):
        return ["nsenter", f"--target={self._holders[name]}", "--net", "--mount", "env", f"--chdir={self.disk}"]

    def _run(self, name, words, *paths):
        subprocess.run([*self._on(name), *words.split(), *paths], check=True)
