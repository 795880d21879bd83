"""Hosts for the soak. Each is a network namespace, joined to this one by a cable that can be pulled."""

import os
import subprocess
import time

OWN_ADDRESS = "10.77.0.1"
FIELD_MAC = "02:00:00:00:00:02"


def ip(words: str, prefix: tuple[str, ...] = ()) -> None:
    subprocess.run([*prefix, "ip", *words.split()], check=True)


def prepare() -> None:
    """Refuses to run beside real interfaces."""
    links = subprocess.run(["ip", "-brief", "address", "show", "up"], check=True, capture_output=True, text=True)
    if len(links.stdout.splitlines()) != 1:
        raise SystemExit("run this through scripts/soak, which gives it a network of its own")
    ip(f"address add {OWN_ADDRESS}/32 dev lo")


class Host:
    def __init__(self, number: int) -> None:
        self.holder = subprocess.Popen(["unshare", "--net", "sleep", "infinity"])
        while os.readlink(f"/proc/{self.holder.pid}/ns/net") == os.readlink("/proc/self/ns/net"):
            time.sleep(0.01)
        self.enter = ("nsenter", f"--net=/proc/{self.holder.pid}/ns/net")
        self.cable, self.address = f"host{number}", f"10.77.{number}.2"
        ip(f"link add {self.cable} type veth peer name up0 netns {self.holder.pid}")
        ip(f"address add 10.77.{number}.1/24 dev {self.cable}")
        for words in ("link set lo up", f"address add {self.address}/24 dev up0", "link set up0 up"):
            ip(words, self.enter)
        self.plug(True)
        ip(f"route add default via 10.77.{number}.1", self.enter)

    def plug(self, is_in: bool) -> None:
        ip(f"link set {self.cable} {'up' if is_in else 'down'}")

    def join(self, other: "Host") -> str:
        """A second cable, which this host's partition leaves alone. Returns the other's address on it."""
        ip(f"link add field type veth peer name field address {FIELD_MAC} netns {other.holder.pid}", self.enter)
        for host, address in ((self, "10.78.0.1"), (other, "10.78.0.2")):
            ip(f"address add {address}/24 dev field", host.enter)
            ip("link set field up", host.enter)
        # So a cut loses datagrams. ARP would keep them, and some 170 at once can hang FORTE with no observer at all.
        ip(f"neighbour add 10.78.0.2 lladdr {FIELD_MAC} dev field nud permanent", self.enter)
        return "10.78.0.2"

    def plug_field(self, is_in: bool) -> None:
        ip(f"link set field {'up' if is_in else 'down'}", self.enter)

    def close(self) -> None:
        self.holder.kill()
        self.holder.wait()
