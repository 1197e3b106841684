"""The command under a controller, which runs on a thread beside it."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import pytest

from pnpuct_gpu.drivers import DeviceError
from pnpuct_gpu.station.controllers import handshake
from tests.support import controller as plc
from tests.support.rig import CODE_FLAGS, plug_in, wait_until
from tests.support.tools import require_tool

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="ends the station with a signal")
SIMULATOR = [*CODE_FLAGS, "--size", "40x48", "--power", 2000, "--speed", "inf"]


@pytest.fixture
def controlled(pnpuct, monkeypatch, tmp_path):
    """Runs `live` until `script(port, state)` returns, and gives the log's ids and outcomes."""
    # Time passes for the handshake only when a script says so.
    state = SimpleNamespace(seconds=0.0, is_running=True)
    monkeypatch.setattr(handshake, "time", SimpleNamespace(monotonic=lambda: state.seconds))

    def run(protocol, flags, script):
        def control():
            try:
                script(port, state)
            finally:
                os.kill(os.getpid(), signal.SIGTERM)

        port, before = plc.free_port(), signal.signal(signal.SIGTERM, lambda *_: None)
        flags = [*flags, f"--controller={protocol}:{port}", "--log", tmp_path / "log"]
        said = None
        with ThreadPoolExecutor() as pool, suppress(SystemExit):
            outcome = pool.submit(control)
            said = pnpuct("live", *flags)
            state.is_running = False
        signal.signal(signal.SIGTERM, before)
        assert said is None, "only the signal ends a shift"
        outcome.result()
        lines = map(json.loads, (tmp_path / "log").read_text().splitlines())
        return [(line["part_id"], line["outcome"], line["recipe"]) for line in lines]

    return run


def test_mbpoll_runs_the_handshake_as_the_manual_says(controlled):
    require_tool(shutil.which("mbpoll"), "mbpoll")

    def script(port, state):
        def poll(table, first, *values, count=()):
            command = ["mbpoll", "-p", port, "-0", "-1", "-o", 10, "-t", table, "-r", first, *count]
            done = subprocess.run(
                list(map(str, [*command, "127.0.0.1", *values])), capture_output=True, text=True
            )
            return done.returncode or [
                int(n) for n in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.M)
            ]

        def inputs():
            return poll(3, 0, count=["-c", 10])

        plc.ModbusController(port, lambda: state.is_running).socket.close()
        assert inputs()[:3] == [4, 0, 1]
        poll(4, 0, 3, 1)
        wait_until(lambda: inputs()[0] == 1)
        poll(4, 2, 0x30E4, 0x3720)  # "0ä7 " as Windows encodes it
        poll(4, 0, 1)
        wait_until(lambda: inputs()[0] == 3)
        state.seconds += 1
        assert inputs() == [3, 2, 0, 5, 1, 0, 0, 1, 0x30E4, 0x3720]
        poll(4, 0, 2)
        assert inputs()[1:] == [0, 0, 5, 1, 0, 0, 0, 0, 0]
        wait_until(lambda: inputs()[0] == 1)
        assert poll(0, 0, 1) == poll(4, 500, 1) == 1  # no coils, and no such register

    assert controlled("modbus", SIMULATOR, script) == [("0ä7", "fail", None)]


def test_a_controller_that_dies_in_each_state(controlled, monkeypatch):
    flags, lamp = plug_in(monkeypatch)
    camera, show = lamp.camera, lamp.camera.show
    camera.on_stop, lamp.is_playing = camera._slots.clear, lambda: True

    def script(port, state):
        client = plc.ModbusController(port, lambda: state.is_running)
        for dies_in in ("ready", "busy", "done", "fault"):
            client.reset()
            camera.show = (lambda frames: show(frames[:60])) if dies_in == "busy" else show
            if dies_in == "fault":
                assert client.start("").fault == "handshake"
            elif dies_in != "ready":
                assert client.start(dies_in).state == plc.BUSY
                wait_until(lambda: lamp.is_on) if dies_in == "busy" else client.await_state(
                    plc.DONE
                )
            client.socket.close()
            state.seconds += 3.1
            wait_until(lambda: not lamp.is_on)
            client = plc.ModbusController(port)
            fault = "handshake" if dies_in == "fault" else "lost"
            assert client.read()[:5] == (plc.FAULT, None, fault, 0, "")
            client.write(command=0)
            assert client.start("not before a reset").state == plc.FAULT
        client.reset()
        client.inspect("after")

    logged = controlled("modbus", [*flags, "--timeout", 600], script)
    assert [entry[0] for entry in logged] == ["busy", "done", "after"]
    assert (logged[0][1], len(lamp.films), lamp.is_on) == ("inconclusive", 3, False)


def test_a_heater_that_stays_on_is_a_fault_of_its_own(controlled, monkeypatch):
    flags, lamp = plug_in(monkeypatch)

    def stuck():
        raise DeviceError("THE HEATER MAY BE ON")

    def script(port, state):
        client = plc.ModbusController(port, lambda: state.is_running)
        client.reset()
        lamp.off = stuck
        client.start("A")
        now = client.await_state(plc.FAULT)
        assert (now.fault, now.outcome, now.message) == ("heater", None, "THE HEATER MAY BE ON")

    assert [entry[0] for entry in controlled("modbus", flags, script)] == ["A"]


def test_a_start_names_its_recipe(controlled, tmp_path):
    (folder := tmp_path / "recipes").mkdir()
    for name, text in {"fine": "threshold = 8", "other": "t_bit = 0.3", "torn": "t_bit ="}.items():
        (folder / f"{name}.toml").write_text(text)
    (tmp_path / "outside.toml").touch()
    names = ["other", "fine.toml", "../outside", "torn", "", "fine"]

    def script(port, state):
        client = plc.ModbusController(port, lambda: state.is_running)
        for name in names:
            client.reset()
            if client.inspect(f"for [{name}]", name).outcome == "inconclusive":
                assert client.await_state(plc.FAULT).fault == "recipe"

    flags = ["--code", "ls11-", "--fps", 10, "--size", "40x48", "--power", 4000, "--speed", "inf"]
    logged = controlled("modbus", [*flags, "--recipes", folder], script)
    assert [entry[0] for entry in logged] == [f"for [{name}]" for name in names]
    fine, refused = ("fail", "fine.toml"), ("inconclusive", None)
    assert [entry[1:] for entry in logged] == [("fail", "other.toml"), fine, *[refused] * 3, fine]


class OpcUaController(plc.Controller):
    def __init__(self, client):
        self.client, self.index = client, client.get_namespace_index("urn:pnpuct:station")

    def node(self, name):
        return self.client.get_node(f"ns={self.index};s={name}")

    def write(self, **values):
        from asyncua import ua

        for name, value in values.items():
            kind = ua.VariantType.String if isinstance(value, str) else ua.VariantType.UInt16
            self.node(name.title().replace("_", "")).write_value(value, kind)

    def read(self):
        names = ("State", "Outcome", "Fault", "PartNumber", "ResultId", "Message")
        state, outcome, fault, *rest = self.client.read_values(list(map(self.node, names)))
        return plc.Reading(state, plc.OUTCOMES[outcome], plc.FAULTS[fault], *rest)


def certified(folder, name):
    from asyncua.crypto import cert_gen
    from cryptography import x509
    from cryptography.hazmat.primitives.serialization import Encoding

    key, uri = cert_gen.generate_private_key(), x509.UniformResourceIdentifier(f"urn:{name}")
    uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH, x509.ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, [uri], uses)
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    (folder / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    return folder / f"{name}.der", folder / f"{name}.pem"


def test_opc_ua_with_certificates(controlled, pnpuct, tmp_path):
    from asyncua import ua
    from asyncua.sync import Client

    keys = {name: certified(tmp_path, name) for name in ("station", "line", "other")}

    def connected(port, name):
        client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=120)
        client.application_uri = f"urn:{name}"
        try:
            if name:
                files = ",".join(map(str, keys[name]))
                client.set_security_string(f"Basic256Sha256,SignAndEncrypt,{files}")
            client.connect()
        except BaseException:
            client.tloop.stop()
            raise
        return client

    def script(port, state):
        while state.is_running:
            try:
                client = connected(port, "line")
                break
            except (OSError, ua.UaError):
                time.sleep(0.1)
        try:
            for stranger in ("other", None):
                with pytest.raises(ua.UaError):
                    connected(port, stranger)
            line = OpcUaController(client)
            line.reset()
            with pytest.raises(ua.UaStatusCodeError):
                line.write(outcome=1)
            assert line.inspect("Gehäuse 007")[:4] == (plc.DONE, "pass", None, 1)
            line.await_state(plc.READY)
            line.start("B")
            line.await_state(plc.DONE)
            line.write(part_id="C")  # without an acknowledgement
            assert line.read()[:5] == (plc.FAULT, None, "handshake", 0, "")
            line.reset()
            state.seconds += 3.1
            wait_until(lambda: line.read().fault == "lost")
        finally:
            client.disconnect()

    flags = [*SIMULATOR, "--sound", "--certificate", keys["station"][0], "--trust", keys["line"][0]]
    logged = controlled("opcua", [*flags, "--private-key", keys["station"][1]], script)
    assert logged == [("Gehäuse 007", "pass", None), ("B", "pass", None)]
    for key, words in ((keys["line"][1], "not the key of"), (keys["line"][0], "is no private key")):
        address = f"opcua:{plc.free_port()}"
        pnpuct("live", *flags, "--private-key", key, "--controller", address).assert_refused(words)
