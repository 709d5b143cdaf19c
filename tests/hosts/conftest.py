"""Two private hosts: network namespaces joined by one cable, which reach nothing else."""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ADDRESSES = ("10.88.0.1", "10.88.0.2")
# Stands in for ssh to the second host, which gets a name, a /dev/shm and devices of its own.
LOGIN = """\
#!{python}
import os, sys
address, *command = [word for word in sys.argv[1:] if word != "-x"]
host = {hosts!r}[address]
setup = f"hostname {{host}} && mount -t tmpfs shm /dev/shm && exec " + " ".join(command)
os.execvp("ip", ["ip", "netns", "exec", host, "unshare", "-uim", "sh", "-c", setup])
"""


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


class Hosts:
    def __init__(self, folder):
        self.names = [f"kappadns-{os.getpid()}-{side}" for side in "ab"]
        self._login = folder / "login"
        hosts = dict(zip(ADDRESSES, self.names, strict=True))
        self._login.write_text(LOGIN.format(python=sys.executable, hosts=hosts))
        self._login.chmod(0o755)

    def connect(self):
        ip("-n {} link add cable type veth peer name cable netns {}".format(*self.names))
        for name, address in zip(self.names, ADDRESSES, strict=True):
            ip(f"-n {name} address add {address}/30 dev cable")
            ip(f"-n {name} link set lo up")
        self.plug_in()

    def plug_in(self):
        for name in self.names:
            ip(f"-n {name} link set cable up")
        while not all("state UP" in ip(f"-n {name} link show cable") for name in self.names):
            time.sleep(0.1)

    def start(self, *words, **variables):
        """Python on two ranks of each host."""
        launcher = [str(Path(sys.executable).with_name("mpiexec")), "-launcher", "ssh"]
        launcher += ["-launcher-exec", str(self._login), "-iface", "cable"]
        launcher += ["-hosts", ",".join(f"{address}:2" for address in ADDRESSES), "-n", "4"]
        network = {"UCX_TLS": "tcp,self,sm", "UCX_NET_DEVICES": "cable", "FI_PROVIDER": "tcp"}
        command = ["ip", "netns", "exec", self.names[0], *launcher, sys.executable, *words]
        return self._open(command, network | variables)

    def start_on_second(self, *words):
        command = shlex.join([sys.executable, *map(str, words)])
        return self._open([self._login, ADDRESSES[1], command], {})

    @staticmethod
    def _open(command, variables):
        streams = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
        }
        environment = os.environ | variables
        return subprocess.Popen(list(map(str, command)), env=environment, text=True, **streams)

    def sent_by_first(self):
        return int(ip(f"netns exec {self.names[0]} cat /sys/class/net/cable/statistics/tx_bytes"))

    def processes(self, host):
        return [int(pid) for pid in ip(f"netns pids {self.names[host]}").split()]

    def signal(self, processes, number):
        for process in processes:
            with contextlib.suppress(ProcessLookupError):
                os.kill(process, number)

    def unplug_second(self):
        ip(f"-n {self.names[1]} link set cable down")

    def clear(self):
        while processes := self.processes(0) + self.processes(1):
            self.signal(processes, signal.SIGKILL)
            time.sleep(0.05)


@pytest.fixture
def hosts(tmp_path_factory):
    if os.geteuid() != 0 or not shutil.which("ip"):
        pytest.exit("As root: apt-get install iproute2; make test-hosts", 1)
    pair = Hosts(tmp_path_factory.mktemp("hosts"))
    with contextlib.ExitStack() as stack:
        for name in pair.names:
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        stack.callback(pair.clear)
        pair.connect()
        yield pair
