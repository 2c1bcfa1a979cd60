"""Hosts of a test's own: network namespaces on a bridge, which lies in one more of them.

They reach nothing but each other. Each has its own host name and its own /dev/shm.
"""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi_launch import SETTINGS, mpiexec

NETWORK = "192.0.2"  # set aside for documentation and tests

# What Open MPI calls in place of ssh.
AGENT = """#!/bin/sh
host=$1
shift
exec ip netns exec "$host" unshare --uts --mount sh -c \\
    "hostname $host && mount -t tmpfs none /dev/shm && $*"
"""


def ip(*words):
    path = f"{os.environ['PATH']}:/usr/sbin:/sbin"
    return subprocess.check_output(["ip", *words], env={"PATH": path}, text=True)


class Hosts:
    def __init__(self, hub, names, agent):
        self._hub, self.names, self._agent = hub, names, agent

    def start(self, ranks, argv, **keywords):
        settings = {
            "btl": "self,tcp",
            "plm_rsh_agent": self._agent,
            "plm_rsh_no_tree_spawn": 1,
            "btl_tcp_if_include": f"{NETWORK}.0/24",
            "oob_tcp_if_include": f"{NETWORK}.0/24",
            "if_base_do_not_resolve": 1,
        }
        env = os.environ | SETTINGS | {f"OMPI_MCA_{key}": str(x) for key, x in settings.items()}
        env["PATH"] = f"{Path(sys.executable).parent}:{env['PATH']}:/usr/sbin:/sbin"
        launcher = [mpiexec(), "-n", ranks, "--host", ",".join(self.names), "--map-by", "node"]
        command = ["ip", "netns", "exec", self._hub, *launcher, *argv]
        return subprocess.Popen(
            list(map(str, command)), env=env, stdin=subprocess.DEVNULL, **keywords
        )

    def processes(self):
        return {name: list(map(int, ip("netns", "pids", name).split())) for name in self.names}

    def bytes_sent(self, name):
        return int(ip("netns", "exec", name, "cat", "/sys/class/net/eth0/statistics/tx_bytes"))


@contextmanager
def hosts(count, folder):
    hub, *names = (f"hss{os.getpid()}h{number}" for number in range(count + 1))
    (agent := folder / "agent").write_text(AGENT)
    agent.chmod(0o755)
    with ExitStack() as stack:
        for number, name in enumerate([hub, *names]):
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            if name == hub:
                ip("-n", hub, "link", "add", "eth0", "type", "bridge")
            else:
                port = f"port{number}"
                ip(
                    "-n",
                    hub,
                    "link",
                    "add",
                    port,
                    "type",
                    "veth",
                    "peer",
                    "name",
                    "eth0",
                    "netns",
                    name,
                )
                ip("-n", hub, "link", "set", port, "master", "eth0", "up")
            ip("-n", name, "address", "add", f"{NETWORK}.{number + 1}/24", "dev", "eth0")
            for device in "lo", "eth0":
                ip("-n", name, "link", "set", device, "up")
        yield Hosts(hub, names, agent)
