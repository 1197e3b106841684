import socket

import pytest

from pnpuct_gpu import InputError
from pnpuct_gpu.station.addresses import Address, read_address


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("", "127.0.0.1:80"),
        (" 502", "127.0.0.1:502"),
        (":502", "127.0.0.1:502"),
        ("192.168.0.5", "192.168.0.5:80"),
        ("0.0.0.0:502", "0.0.0.0:502"),
        ("cell-7:4840", "cell-7:4840"),
    ],
)
def test_loopback_unless_a_host_is_named(text, address):
    assert str(read_address(text, 80)) == address


@pytest.mark.parametrize("text", ["0", "65536", "http://localhost:80", "a:b", "1:2"])
def test_what_is_no_address(text):
    with pytest.raises(InputError, match="cannot read the address"):
        read_address(text, 80)


def test_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(InputError, match="in use"):
        Address(*other.getsockname()).require_free("the page")
