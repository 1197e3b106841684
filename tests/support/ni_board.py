"""A board behind the real nidaqmx Python layer, in place of NI's driver."""

import time
from dataclasses import dataclass, field

import numpy as np
from nidaqmx.constants import AcquisitionType, ChannelType
from nidaqmx.errors import DaqError

OUTPUTS = ("Dev1/ao0", "Dev1/ao1")
_TASK_NAME, _TASK_CHANNELS, _CHANNEL_TYPE, _CLOCK_RATE = 0x1276, 0x1273, 0x187F, 0x1344


@dataclass(eq=False)
class _Task:
    channels: list = field(default_factory=list)
    rate: float | None = None
    length: int = 1
    samples: np.ndarray | None = None
    began: float | None = None


class Board:
    """Like a myDAQ: two outputs that hold their last value, and serve one task at a time."""

    def __init__(self, timebase=1e8):
        self.timebase = timebase
        self.stands_at = None  # seconds into every task, in place of the time that has passed
        self.tasks = []
        self.played = []  # (channels, rate, samples) of each clocked task that was started
        self.failing = set()  # names of the calls that fail
        self._held = dict.fromkeys(OUTPUTS, 3.3)  # as another program may have left them

    def install(self, monkeypatch):
        monkeypatch.setattr(
            "nidaqmx.utils._select_interpreter", lambda options=None, interpreter=None: self
        )
        return self

    def volts(self, output):
        for task in self.tasks:
            if task.began is not None and output in task.channels:
                return task.samples[task.channels.index(output), self._sample(task)]
        return self._held[output]

    def create_task(self, name):
        self._enter("create_task")
        self.tasks.append(_Task())
        return self.tasks[-1], True

    def create_ao_voltage_chan(self, task, output, name, lowest, highest, units, scale):
        if output not in OUTPUTS:
            raise DaqError("Device identifier is invalid.\nMore lines follow.", -200220)
        if not -10 <= lowest < highest <= 10:
            raise DaqError("Requested value is not supported.", -200077)
        task.channels.append(output)

    def internal_get_last_created_chan(self):
        return self.tasks[-1].channels[-1]

    def get_task_attribute_string(self, task, attribute):
        return {_TASK_NAME: "task", _TASK_CHANNELS: ", ".join(task.channels)}[attribute]

    def get_chan_attribute_int32(self, task, channel, attribute):
        return {_CHANNEL_TYPE: ChannelType.ANALOG_OUTPUT.value}[attribute]

    def cfg_samp_clk_timing(self, task, rate, source, edge, mode, length):
        assert mode == AcquisitionType.FINITE.value
        task.rate, task.length = self.timebase / round(self.timebase / rate), length

    def get_timing_attribute_double(self, task, attribute):
        return {_CLOCK_RATE: task.rate}[attribute]

    def write_analog_f64(self, task, length, auto_start, timeout, layout, samples):
        self._enter("write")
        assert length == task.length
        assert samples.flags.c_contiguous
        task.samples = samples.reshape(len(task.channels), length).copy()
        if auto_start:
            self.start_task(task)
        return length

    def task_control(self, task, action):
        self._reserve(task)

    def start_task(self, task):
        self._reserve(task)
        task.began = time.monotonic()
        if task.rate:
            self.played.append((task.channels, task.rate, task.samples))

    def is_task_done(self, task):
        self._enter("is_task_done")
        return self._sample(task) == task.length - 1

    def stop_task(self, task):
        self._enter("stop_task")
        self._halt(task)

    def clear_task(self, task):
        self._halt(task)
        self.tasks.remove(task)

    def _halt(self, task):
        self._held |= {output: self.volts(output) for output in task.channels}
        task.began = None

    def _sample(self, task):
        elapsed = self.stands_at or time.monotonic() - task.began
        return min(task.length - 1, int(elapsed * (task.rate or 0)))

    def _reserve(self, task):
        if any(other is not task and other.samples is not None for other in self.tasks):
            raise DaqError("The specified resource is reserved.", -50103)

    def _enter(self, call):
        if call in self.failing:
            raise DaqError("The device has been removed.", -88709)
