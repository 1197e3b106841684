"""A line's controller. Its Modbus is written here, so that it shares nothing with the station's."""

import socket
import struct
import time
from typing import NamedTuple

START, ACKNOWLEDGE, RESET = 1, 2, 3
NOT_READY, READY, BUSY, DONE, FAULT = range(5)
OUTCOMES = [None, "pass", "fail", "inconclusive"]
FAULTS = [None, "started", "lost", "handshake", "recipe", "device", "storage", "heater"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Reading(NamedTuple):
    state: int
    outcome: str | None
    fault: str | None
    number: int
    part_id: str
    message: str


class Controller:
    """The sequence that the manual describes, over any protocol's `write` and `read`."""

    beats = 0

    def await_state(self, *states):
        deadline = time.monotonic() + 300
        while True:
            self.beats = self.beats % 1000 + 1
            self.write(heartbeat=self.beats)
            if (now := self.read()).state in states:
                return now
            assert time.monotonic() < deadline, now
            time.sleep(0.01)

    def reset(self):
        self.write(command=0)
        self.write(command=RESET)
        return self.await_state(READY)

    def start(self, part_id, recipe=""):
        self.write(part_id=part_id, recipe=recipe)
        self.write(command=START)
        return self.read()

    def inspect(self, part_id, recipe=""):
        self.await_state(READY)
        first = self.start(part_id, recipe)
        assert first.part_id == part_id, first
        done = self.await_state(DONE)
        assert done.part_id == part_id
        self.write(command=ACKNOWLEDGE)
        assert self.read().outcome is None
        return done


class ModbusController(Controller):
    def __init__(self, port, is_starting=lambda: True):
        deadline = time.monotonic() + 300
        while True:
            self.socket = socket.socket()
            if not self.socket.connect_ex(("127.0.0.1", port)):
                try:  # the station tries its port before it listens there
                    self.read()
                    return
                except ConnectionError:
                    pass
            self.socket.close()
            assert is_starting()
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def write(self, **values):
        for name, value in values.items():
            address = {"command": 0, "heartbeat": 1, "part_id": 2, "recipe": 34}[name]
            data = value.encode().ljust(64, b"\0") if isinstance(value, str) else value.to_bytes(2)
            self._ask(struct.pack(">BHHB", 16, address, len(data) // 2, len(data)) + data)

    def read(self):
        data = self._ask(struct.pack(">BHH", 4, 0, 120))[2:]
        state, outcome, fault = struct.unpack_from(">3H", data)
        part_id, message = (text.rstrip(b"\0").decode() for text in (data[16:80], data[80:]))
        number = int.from_bytes(data[12:16])
        return Reading(state, OUTCOMES[outcome], FAULTS[fault], number, part_id, message)

    def _ask(self, request):
        self.socket.settimeout(300)
        self.socket.sendall(struct.pack(">HHHB", 1, 0, len(request) + 1, 1) + request)
        if not (answer := self.socket.recv(512)[7:]):
            raise ConnectionResetError
        assert answer[0] == request[0], answer
        return answer
