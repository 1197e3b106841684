import pkgutil
import re

import pytest

from pnpuct_gpu.cli import commands

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]
MEASUREMENT = {"--code", "--t-bit", "--fps", "--start", "--output"}
USUAL = {
    "inspect": MEASUREMENT | {"--report", "--json"},
    **dict.fromkeys(("process", "batch", "live"), MEASUREMENT),
    "analyse": {"--analysis", "--output"},
    "export": {"--output", "--at", "--indications"},
    "design": {"--material", "--thickness", "--depth"},
    **{name: {"--output"} for name in ("report", "simulate", "waveform", "demo", "bench")},
}


def sections(text):
    found = re.findall(r"^(\S[^\n]*):\n((?:  .*\n)+)", text, re.M)
    return {title: re.findall(r"^  (?:-\w, )?(\S+)", body, re.M) for title, body in found}


@pytest.mark.parametrize("command", COMMANDS)
def test_flags_are_grouped_with_the_usual_ones_first(pnpuct, command):
    found = sections(pnpuct(command, "--help").assert_ok().out)
    found.pop("Arguments", None)
    assert next(iter(found)) == "Options"
    assert set(found["Options"]) >= USUAL.get(command, set())
    assert {title: flags for title, flags in found.items() if len(flags) > 14} == {}


def test_every_command_is_listed_whole_under_a_heading(pnpuct):
    text = pnpuct("--help").assert_ok().out
    found = sections(text)
    listed = [name for title, names in found.items() if title != "Options" for name in names]
    assert sorted(listed) == COMMANDS
    assert listed[0] == "inspect"
    assert "Other commands" not in found
    assert "..." not in text.partition("Options:")[2]
