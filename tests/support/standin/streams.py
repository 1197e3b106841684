"""Devices, streams and events. Unlike CUDA's, the null stream orders nothing but itself."""

from collections import Counter

from tests.support.standin.machine import Machine, MisuseError
from tests.support.standin.runtime import setDevice


class Device:
    def __init__(self, device=None):
        self._machine = Machine.current
        self.id = self._machine.thread.device if device is None else int(device)

    def __enter__(self):
        thread = self._machine.thread
        thread.devices.append(thread.device)
        if self.id != thread.device:
            setDevice(self.id)
        return self

    def __exit__(self, *args):
        setDevice(self._machine.thread.devices.pop())

    def synchronize(self):
        with self:
            self._machine.wait_for_all(self.id)


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._machine, self._clock = Machine.current, Counter()
        self._device = self._machine.thread.device

    def synchronize(self):
        self._machine.wait_for(self._clock)


class Stream:
    def __init__(self, null=False, non_blocking=False):
        machine = self._machine = Machine.current
        device = machine.thread.device
        if not null:
            machine.open_context()
        with machine.lock:
            self._queue = machine.queues[device] if null else machine.new_queue(device)
            self.ptr = machine.queues.index(self._queue)

    def __enter__(self):
        if self._queue.device != self._machine.thread.device:
            raise MisuseError("this stream belongs to a device that is not current")
        self._machine.thread.streams.append(self)
        return self

    def __exit__(self, *args):
        self._machine.thread.streams.pop()

    def record(self, event=None):
        event = event or Event()
        if event._device != self._queue.device:
            raise MisuseError("the event and the stream belong to different devices")
        event._clock = self._machine.enqueue(self._queue, "record").clock
        return event

    def wait_event(self, event):
        self._machine.enqueue(self._queue, "wait", after=event._clock)

    def synchronize(self):
        self._machine.wait_for(self._queue.clock)


def get_current_stream():
    thread = Machine.current.thread
    entered = [stream for stream in thread.streams if stream._queue.device == thread.device]
    return entered[-1] if entered else Stream(null=True)


def current_queue():
    return get_current_stream()._queue
