"""Where a server of the station listens: on loopback, unless the user names another address."""

import ipaddress
import re
import socket
from typing import NamedTuple

from pnpuct_gpu.errors import InputError

_LOOPBACK = "127.0.0.1"
_HOST_AND_PORT = re.compile(r"(?:(?P<host>[\w.-]*[a-z.][\w.-]*)(?::|$)|:)?(?P<port>\d{1,5})?", re.I)


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def require_free(self, what: str) -> None:
        """The protocols' libraries hide why they cannot listen."""
        try:
            socket.create_server(self).close()
        except OSError as error:
            reason = str(error.strerror).partition(" (while")[0]
            raise InputError(
                f"{what} cannot listen on {self} ({reason}); choose another port, or an address "
                "of this computer"
            ) from error


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_address(text: str, usual_port: int) -> Address:
    """PORT, HOST, HOST:PORT, or nothing."""
    found = _HOST_AND_PORT.fullmatch(text.strip())
    port = int(found["port"] or usual_port) if found else 0
    if not (found and 0 < port < 2**16):
        raise InputError(
            f"cannot read the address {text!r}; write a port from 1 to 65535, or an IPv4 address "
            f"and a port like 192.168.0.5:{usual_port}"
        )
    return Address(found["host"] or _LOOPBACK, port)
