"""The handshake as Modbus TCP registers. A controller writes holding and reads input ones."""

import logging
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from pnpuct_gpu.errors import import_extra
from pnpuct_gpu.station.controllers.handshake import Inputs
from pnpuct_gpu.station.controllers.server import ControllerServer
from pnpuct_gpu.station.step_lines import as_part_id

_HOLDING = struct.Struct(">HH64s64s")  # command, heartbeat, id, recipe
# State, outcome, fault, heartbeat, simulated, one spare, number, id, message: one read takes all.
_INPUT = struct.Struct(">5H2xI64s160s")
_READ_INPUT_REGISTERS = 4
_ON_BITS = (1, 2, 5, 15)
_ANY_UNIT = 0


class ModbusServer(ControllerServer):
    name = "Modbus TCP"
    usual_port = 5020

    @asynccontextmanager
    async def _listening(self) -> AsyncIterator[None]:
        import_extra("pymodbus.simulator.simdevice", "modbus", "a Modbus controller")
        from pymodbus.constants import ExcCodes
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # a client's slips are its own
        self._written = bytes(_HOLDING.size)

        async def on_request(
            function: int, _: int, address: int, count: int, registers: list[int], values: Any
        ) -> ExcCodes | None:
            if function in _ON_BITS:
                return ExcCodes.ILLEGAL_FUNCTION
            if function == _READ_INPUT_REGISTERS:
                registers[: _INPUT.size // 2] = self._outputs()
            elif values:
                self._take([*registers[:address], *values, *registers[address + count :]])
            return None

        coils, discrete = ([SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2))
        holding, inputs = (
            [SimData(0, count=layout.size // 2, values=0, datatype=DataType.REGISTERS)]
            for layout in (_HOLDING, _INPUT)
        )
        device = SimDevice(_ANY_UNIT, (coils, discrete, holding, inputs), action=on_request)
        server = ModbusTcpServer(device, address=self.address)
        await server.serve_forever(background=True)
        try:
            yield
        finally:
            await server.shutdown()

    def _take(self, registers: list[int]) -> None:
        count = _HOLDING.size // 2
        self._written = struct.pack(f">{count}H", *registers[:count])
        command, heartbeat, *texts = _HOLDING.unpack(self._written)
        part_id, recipe = (as_part_id(text.partition(b"\0")[0]) for text in texts)
        self._handshake.write(Inputs(command, heartbeat, part_id, recipe))

    def _outputs(self) -> tuple[int, ...]:
        now = self._handshake.read()
        # The id goes back byte for byte, whatever its encoding and its padding.
        echo = _HOLDING.unpack(self._written)[2] if now.result_id else b""
        words = now.state, now.outcome, now.fault, now.heartbeat, now.simulated
        message = now.message.encode("ascii", "replace")
        packed = _INPUT.pack(*words, now.part_number % 2**32, echo, message)
        return struct.unpack(f">{_INPUT.size // 2}H", packed)
