import json
import os
import sys
from pathlib import Path

import pytest

from pnpuct_gpu import open_result
from pnpuct_gpu.station import step_lines
from tests.support.rig import CODE_FLAGS, Lamp, filmed, plug_in, wait_until

SIMULATOR = [*CODE_FLAGS, "--size", "40x48", "--power", 2000, "--speed", "inf"]


@pytest.fixture
def stdin(monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading) as read, os.fdopen(writing, "wb", 0) as written:
        monkeypatch.setattr(sys, "stdin", read)
        yield written


def told(said):
    return list(map(json.loads, said.assert_ok().out.splitlines()))


@pytest.mark.parametrize("piece", [2, 3, 4096])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_ids_in_any_encoding_and_with_any_line_end(monkeypatch, piece, encoding, end):
    data = end.join(["007", " Gehäuse 1e5 ", "", "01\x1d21"]).encode(encoding)
    pieces = (data[first : first + piece] for first in range(0, len(data), piece))
    monkeypatch.setattr(step_lines, "_read", lambda _: next(pieces, b""))
    found = [part_id for together in step_lines.read_ids(0) for part_id in together]
    assert found == ["007", "Gehäuse 1e5", "", "01\x1d21"]


def test_a_rehearsal_keeps_each_id_as_text(pnpuct, stdin, tmp_path):
    ids = ["007", "../=1+1,<b>\x1b[0m", None, "x" * 256]
    stdin.write(f"007\n{ids[1]}\n\n{'x' * 999}\n".encode())
    stdin.close()
    (tmp_path / "lid.toml").write_text(recipe := 'threshold = 8\nequipment = "rig 2"\n')
    flags = ["--recipe", tmp_path / "lid.toml", "-o", tmp_path / "out", "--step", "--parts", 0]
    said = pnpuct("live", *SIMULATOR, *flags)
    lines = sorted(told(said), key=lambda line: line["part"])
    assert [line["part_id"] for line in lines] == ids
    assert [line["outcome"] for line in lines] == ["fail", "fail", "fail", "inconclusive"]
    assert "\x1b" not in said.err + said.out
    log = list(map(json.loads, (tmp_path / "out" / "log.jsonl").read_text().splitlines()))
    assert {line["part_id"] for line in log} == set(ids)
    for line in lines[:3]:
        stored = open_result(line["result_file"]).attributes
        assert Path(line["result_file"]).name == f"part-{line['part']:06}.h5"
        assert (stored.get("part_id"), stored["time"]) == (line["part_id"], line["time"])
        assert (stored["recipe"], stored["equipment"], line["recipe"]) == (
            recipe,
            "rig 2",
            "lid.toml",
        )
        assert json.loads(stored["verdict"])["outcome"] == "fail"


@pytest.mark.parametrize(
    ("typed", "valid"), [(b"\n\n\n", [False, False, True]), (b"A\nB\n", [False, False])]
)
def test_queued_lines_do_not_heat_one_part_again(pnpuct, stdin, monkeypatch, typed, valid):
    flags, lamp = plug_in(monkeypatch)
    stdin.write(typed)
    stdin.close()
    lines = told(pnpuct("live", *flags, "--step", "--parts", 0))
    assert (sorted(line["valid"] for line in lines), len(lamp.films)) == (valid, sum(valid))
    assert {line["outcome"] for line in lines if not line["valid"]} == {"inconclusive"}


def test_a_line_is_taken_after_the_last_outcome_and_refused_before(pnpuct, stdin, monkeypatch):
    flags, lamp = plug_in(monkeypatch)
    readers, init, start = [], step_lines.StepLines.__init__, Lamp.start
    monkeypatch.setattr(
        step_lines.StepLines, "__init__", lambda *given: (readers.append(given[0]), init(*given))[1]
    )

    def too_early():
        if not lamp.films:
            stdin.write(b"early\n")
            wait_until(lambda: readers[0].waiting)
        start(lamp)

    def answer(line):
        lines[line["part_id"]] = line["valid"]
        if line["part_id"] == "A":
            stdin.write(b"B")
            stdin.close()

    lamp.start, lines = too_early, {}
    monkeypatch.setattr("pnpuct_gpu.cli.live_console.show_json", answer)
    stdin.write(b"A\n")
    pnpuct("live", *flags, "--step", "--parts", 0).assert_ok()
    assert (lines, len(lamp.films)) == ({"A": True, "early": False, "B": True}, 2)


def test_the_next_parts_heating_is_not_credited_to_one_whose_lamp_failed(
    pnpuct, stdin, monkeypatch
):
    flags, lamp = plug_in(monkeypatch, triggered=False)
    next_part = step_lines.StepLines.next_part

    def answer(lines):
        if (part_id := next_part(lines)) == "A":
            stdin.write(b"B\n")
            stdin.close()
            wait_until(lambda: lines.waiting)
            lamp.camera.show(filmed(lead_in=30))
        return part_id

    monkeypatch.setattr(step_lines.StepLines, "next_part", answer)
    stdin.write(b"A\n")
    said = pnpuct("live", *flags, "--source", "none", "--step", "--parts", 0, "--max-wait", 600)
    assert [(line["part_id"], line["valid"]) for line in told(said)] == [("A", False), ("B", True)]
