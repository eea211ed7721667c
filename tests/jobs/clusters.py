"""One-machine clusters on loopback, each living in a temporary folder."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from helpers import wait_until

PATH = os.environ["PATH"] + ":/usr/sbin"


def _require(*programs):
    if os.geteuid() or not all(shutil.which(program, path=PATH) for program in programs):
        reason = f"needs root and Debian's {', '.join(programs)}, which .ci/run installs"
        pytest.fail(reason) if os.environ.get("SPOOFKIT_REQUIRE_CLUSTERS") else pytest.skip(reason)


def _free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def _daemon(folder, environment, *command):
    with open(folder / f"{os.path.basename(command[0])}.out", "w") as log:
        process = subprocess.Popen(command, env=os.environ | environment | {"PATH": PATH}, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()


def ask(environment, *command):
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True).stdout


@contextmanager
def slurm(folder):
    """Partitions `shared`, `gpu` and `closed`, which is down; the GPU can be scheduled but not computed on."""
    _require("munged", "slurmctld", "slurmd", "sbatch")
    host, ports = socket.gethostname().split(".")[0], _free_ports(2)
    (folder / "key").write_bytes(os.urandom(128))
    (folder / "key").chmod(0o600)
    (folder / "gres.conf").write_text("Name=gpu File=/dev/null\n")
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "slurm.conf").write_text(f"""\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
SlurmdUser=root
AuthInfo=socket={folder}/socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
DefMemPerCPU=500
SlurmdParameters=config_overrides
GresTypes=gpu
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=32000 Gres=gpu:1
PartitionName=shared Nodes={host} Default=YES State=UP
PartitionName=gpu Nodes={host} State=UP
PartitionName=closed Nodes={host} State=DOWN
KillWait=5
""")
    environment = {"SLURM_CONF": str(folder / "slurm.conf")}
    munge_files = [
        f"--{name}={folder}/{name.removesuffix('-file')}"
        for name in ("key-file", "socket", "pid-file", "log-file", "seed-file")
    ]
    with _daemon(folder, {}, "munged", "--foreground", "--force", *munge_files):
        wait_until((folder / "socket").exists)
        with _daemon(folder, environment, "slurmctld", "-D"), _daemon(folder, environment, "slurmd", "-D"):
            wait_until(lambda: "idle" in ask(environment, "sinfo", "-h"))
            try:
                yield environment
            finally:
                ask(environment, "scancel", "--user=root")


_SGE_QUEUE = (
    "qname all.q\nhostlist localhost\nslots 8\npe_list smp\nload_thresholds NONE\nshell_start_mode unix_behavior\n"
)
_SGE_SCHEDULER = "schedule_interval 0:0:1\nflush_submit_sec 1\nschedd_job_info true\n"
_SGE_ENVIRONMENT = "pe_name smp\nslots 8\nallocation_rule $pe_slots\n"


def _edited(template, changes):
    """Grid Engine's `name value` lines, with some of them replaced."""
    return "".join(
        f"{name} {value}\n"
        for name, value in dict(
            line.split(None, 1) for line in (template + changes).splitlines() if line.strip() and line[0] != "#"
        ).items()
    )


@contextmanager
def grid_engine(folder):
    """One queue, a parallel environment `smp`, and one schedulable `gpu` that is consumed per slot."""
    if not os.environ.get("SPOOFKIT_REQUIRE_CLUSTERS"):
        pytest.skip("Grid Engine's daemons cannot be kept to loopback; set SPOOFKIT_REQUIRE_CLUSTERS=1 to start them")
    _require("sge_qmaster", "sge_execd", "qsub")
    share, common, ports = Path("/usr/share/gridengine"), folder / "default/common", _free_ports(2)
    environment = {
        "SGE_ROOT": str(folder),
        "SGE_CELL": "default",
        "SGE_QMASTER_PORT": str(ports[0]),
        "SGE_EXECD_PORT": str(ports[1]),
    }

    def do(*command):
        subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, timeout=60)

    def configure(flag, template, changes):
        (folder / "object").write_text(_edited(template, changes))
        do("qconf", flag, folder / "object")

    for path in (common, folder / "spooldb", folder / "qmaster", folder / "execd"):
        path.mkdir(parents=True)
    for name in ("bin", "lib", "util", "utilbin"):
        (folder / name).symlink_to(f"/var/lib/gridengine/{name}")
    places = f"admin_user none\nspooling_params {folder}/spooldb\nqmaster_spool_dir {folder}/qmaster\n"
    (common / "bootstrap").write_text(_edited((share / "default-bootstrap").read_text(), places))
    (common / "act_qmaster").write_text("localhost\n")
    (common / "host_aliases").write_text(f"localhost {socket.gethostname()}\n")
    (folder / "global").write_text(
        _edited(
            (share / "default-configuration").read_text(), f"execd_spool_dir {folder}/execd\nmin_uid 0\nmin_gid 0\n"
        )
    )
    do("/usr/lib/gridengine/spoolinit", "berkeleydb", "libspoolb", folder / "spooldb", "init")
    resources = share / "util/resources"
    for kind, source in (
        ("configuration", folder / "global"),
        ("complexes", resources / "centry"),
        ("usersets", resources / "usersets"),
        ("managers", "root"),
    ):
        do("/usr/lib/gridengine/spooldefaults", kind, source)

    in_foreground = environment | {"SGE_ND": "1"}
    with _daemon(folder, in_foreground, "sge_qmaster"):
        wait_until(lambda: "root" in ask(environment, "qconf", "-sm"), 60)
        do("qconf", "-as", "localhost")
        with _daemon(folder, in_foreground, "sge_execd"):
            wait_until(lambda: "localhost" in ask(environment, "qconf", "-sel"), 60)
            (folder / "complexes").write_text(ask(environment, "qconf", "-sc") + "gpu gpu INT <= YES YES 0 0\n")
            do("qconf", "-Mc", folder / "complexes")
            do("qconf", "-mattr", "exechost", "complex_values", "gpu=1", "localhost")
            configure("-Msconf", ask(environment, "qconf", "-ssconf"), _SGE_SCHEDULER)
            configure("-Ap", (resources / "pe/smp").read_text(), _SGE_ENVIRONMENT)
            configure("-Aq", ask(environment, "qconf", "-sq"), _SGE_QUEUE)
            try:
                yield environment
            finally:
                ask(environment, "qdel", "-u", "root")
