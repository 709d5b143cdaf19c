"""A private one-node SLURM on the loopback interface, and the MPI libraries to run under it."""

import contextlib
import ipaddress
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

PACKAGES = "slurmctld slurmd slurm-client munge openmpi-bin libopenmpi3 libpmix-dev"
PROGRAMS = ("munged", "mungekey", "slurmctld", "slurmd", "sbatch", "mpiexec.openmpi")
MUNGE_FILES = ("socket", "key-file", "pid-file", "seed-file", "log-file")
CONFIGURATION = """\
ClusterName=kappadns
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
# A requeued job waits for its credential to expire.
AuthInfo=socket={home}/munge.socket,cred_expire=10
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
TmpFS={home}
MailProg=/bin/true
ProctrackType=proctrack/{tracking}
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MessageTimeout=60
MinJobAge=3600
# MPICH names shared memory after the job, and aborts on what a killed namesake left behind.
FirstJobId={first_job}
ReturnToService=2
NodeName={host} NodeAddr={address} CPUs=8
PartitionName=test Nodes=ALL Default=YES GraceTime=60
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
"""


class Cluster:
    """Runs commands as a user who is logged in to the cluster."""

    def __init__(self, home, environment):
        self.home, self.environment, self.daemons = home, environment, []
        # Most sites track jobs by cgroup. Version 2 would need systemd, which containers lack.
        freezer = "/sys/fs/cgroup/freezer/tasks"
        self.tracking = "cgroup" if os.access(freezer, os.W_OK) else "linuxproc"

    def start(self, *words, env=None, **options):
        options = {"stdin": subprocess.DEVNULL, "text": True} | options
        return subprocess.Popen(
            list(map(str, words)), env=self.environment | (env or {}), **options
        )

    def run(self, *words, status=0, **options):
        """Standard output and error together."""
        process = self.start(*words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
        try:
            output = process.communicate(timeout=180)[0]
        finally:
            self.end(process)
        assert status in (None, process.returncode), f"exit {process.returncode}\n{output}"
        return output

    def job(self, job, field):
        return self.run("squeue", "-h", "--states=all", "-j", job, "-O", f"{field}:200").strip()

    @staticmethod
    def wait_for(condition, explain=str, seconds=180):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"waited in vain\n{explain()}"
            time.sleep(0.1)

    @staticmethod
    def end(process):
        """Kill a process that we started, with its descendants."""
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    member.kill()
            process.wait()

    def start_daemon(self, *words):
        with open(self.home / f"{words[0]}.log", "w") as log:
            self.daemons.append(self.start(*words, stdout=log, stderr=log, start_new_session=True))

    def logs(self):
        return "\n".join(log.read_text()[-3000:] for log in sorted(self.home.glob("*.log")))

    def clear_queue(self):
        self.run("scancel", "--me", "--full", "--signal=KILL", status=None)
        self.run("scancel", "--me")
        self.wait_for(lambda: not self.run("squeue", "-h"), self.logs)


def free_ports(address):
    with socket.create_server((address, 0)) as one, socket.create_server((address, 0)) as two:
        return one.getsockname()[1], two.getsockname()[1]


@contextlib.contextmanager
def private_slurm():
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    missing = [program for program in PROGRAMS if not shutil.which(program, path=path)]
    if missing or os.geteuid() != 0:
        problem = f"{', '.join(missing)} not found" if missing else "Not root"
        pytest.exit(f"{problem}. As root: apt-get install {PACKAGES}; make test-slurm", 1)
    host = socket.gethostname().split(".")[0]
    # SLURM binds either to every interface or to the address of the host's name.
    if not ipaddress.ip_address(address := socket.gethostbyname(host)).is_loopback:
        pytest.exit(f"{host} is {address}. The test cluster needs it to resolve to 127.0.0.1.", 1)

    foreign = ("SLURM", "SBATCH_", "SALLOC_", "SRUN_", "SQUEUE_", "SCANCEL_", "PMI", "MPI4PY_")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
    # Socket paths are limited to about a hundred bytes, which pytest's folders can exceed.
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        home = Path(folder)
        home.chmod(0o755)
        settings = {
            "PATH": path,
            "SLURM_CONF": f"{home}/slurm.conf",
            "UCX_TLS": "self,sm",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "OMPI_MCA_btl": "self,vader",
            "OMPI_MCA_oob_tcp_if_include": "lo",
        }
        cluster = Cluster(home, inherited | settings)
        (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (home / "slurm.conf").write_text(
            CONFIGURATION.format(
                home=home,
                host=host,
                tracking=cluster.tracking,
                address=address,
                ports=free_ports(address),
                first_job=1 + int(time.time()) % 60_000_000,
            )
        )
        try:
            cluster.run("mungekey", "--create", f"--keyfile={home}/munge.key-file")
            files = [f"--{name}={home}/munge.{name}" for name in MUNGE_FILES]
            cluster.start_daemon("munged", "--foreground", f"--origin={address}", *files)
            cluster.wait_for((home / "munge.socket").exists, cluster.logs, 60)
            cluster.start_daemon("slurmctld", "-D")
            cluster.start_daemon("slurmd", "-D")
            cluster.wait_for(
                lambda: cluster.run("sinfo", "-h", "-o", "%T", status=None).strip() == "idle",
                cluster.logs,
                60,
            )
            # SLURM opens libpmix.so, which is in the development package.
            if "can not load PMIx" in (home / "slurmd.log").read_text():
                pytest.exit(f"SLURM cannot load PMIx. As root: apt-get install {PACKAGES}", 1)
            try:
                yield cluster
            finally:
                cluster.clear_queue()
        finally:
            for daemon in reversed(cluster.daemons):
                cluster.end(daemon)


@pytest.fixture(scope="session")
def cluster():
    with private_slurm() as running:
        yield running


@pytest.fixture(scope="session")
def compiled(cluster, tmp_path_factory):
    """Fills the compiler cache, so that no job spends its short time on that."""
    out = tmp_path_factory.mktemp("compiled")
    cluster.run("kappadns", "run", "cepheid", "--set=time.end=0.01", "--out", out)


@pytest.fixture
def slurm(cluster, compiled):
    """The cluster, whose queue is emptied after the test."""
    yield cluster
    cluster.clear_queue()
