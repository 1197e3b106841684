"""A protocol's server on a thread of its own."""

import asyncio
import threading
from abc import ABC, abstractmethod
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager
from typing import ClassVar, Self

from pnpuct_gpu.station.addresses import Address
from pnpuct_gpu.station.controllers.handshake import Handshake

_TICK_SECONDS = 0.02


class ControllerServer(ABC):
    """It listens within `with`."""

    name: ClassVar[str]
    usual_port: ClassVar[int]

    def __init__(self, address: Address, handshake: Handshake) -> None:
        self.address, self._handshake = address, handshake
        self._is_closing = False

    def __enter__(self) -> Self:
        self.address.require_free(self.name)
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(started)), name=self.name, daemon=True
        )
        self._thread.start()
        started.result()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closing = True
        self._thread.join(5)

    @abstractmethod
    def _listening(self) -> AbstractAsyncContextManager[object]:
        """Serves the handshake within the block."""

    async def _tick(self) -> None:
        """Lets the handshake notice a controller that has fallen silent."""
        self._handshake.read()

    async def _serve(self, started: Future[None]) -> None:
        try:
            async with self._listening():
                started.set_result(None)
                while not self._is_closing:
                    await self._tick()
                    await asyncio.sleep(_TICK_SECONDS)
        except BaseException as error:
            if started.done():
                raise
            started.set_exception(error)
