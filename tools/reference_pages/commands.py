"""Every command with its flags. Flags that commands share are listed once."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

from pnpuct_gpu.cli.app import all_commands
from pnpuct_gpu.cli.help import COMMANDS
from reference_pages.markdown import anchor, paragraphs, prose, table

_INTRODUCTION = """\
`pnpuct COMMAND --help` shows the same. `python -m pnpuct_gpu` is another way to say `pnpuct`.

| exit status | means |
|---|---|
| 0 | success; for `inspect`, a pass |
| 2 | input that you can fix. One line names the cause and the remedy |
| 3, 4 | only for `inspect`: fail, inconclusive. The others tell the outcome and exit with 0 |
| 1 | any other fault |

Progress and warnings go to stderr. `--json` makes stdout machine-readable, in SI units. No output
replaces a file without `--overwrite`, except in the folders of `demo` and `bench`, and for a
batch's own earlier results."""


class Flag(NamedTuple):
    heading: str | None
    usage: str
    meaning: str


def commands_page() -> list[str]:
    commands = all_commands()
    flags = {
        name: [_flag(each) for each in command.params if not getattr(each, "hidden", False)]
        for name, command in commands.items()
    }
    order = [name for names in COMMANDS.values() for name in names]
    takers: dict[Flag, list[str]] = defaultdict(list)
    for name in order:
        for flag in flags[name]:
            takers[flag].append(name)
    shared = {flag: names for flag, names in takers.items() if flag.heading and len(names) > 1}

    summaries = [
        (f"[`{name}`]({anchor(name)})", paragraphs(commands[name].help)[0]) for name in order
    ]
    blocks = ["# Commands", table(["command", "does"], summaries), _INTRODUCTION]
    for name in order:
        own = [flag for flag in flags[name] if flag not in shared]
        blocks += [f"## {name}", *paragraphs(commands[name].help)]
        for heading in sorted(dict.fromkeys(flag.heading for flag in own), key=bool):
            rows = [flag[1:] for flag in own if flag.heading == heading]
            blocks.append(table([heading or "argument or flag", "meaning"], rows))
        if headings := _headings([flag for flag in flags[name] if flag in shared]):
            links = ", ".join(f"[{each.lower()}]({anchor(each)})" for each in headings)
            blocks.append(f"It also takes shared flags: {links}.")
    blocks.append("## Shared flags")
    for heading in _headings(list(shared)):
        listed = [
            (*flag[1:], ", ".join(shared[flag])) for flag in shared if flag.heading == heading
        ]
        blocks += [f"### {heading}", table(["flag", "meaning", "commands"], listed)]
    return blocks


def _headings(flags: list[Flag]) -> list[str]:
    return list(dict.fromkeys(flag.heading for flag in flags if flag.heading))


def _flag(parameter: Any) -> Flag:
    meaning = parameter.help
    if parameter.param_type_name == "argument":
        return Flag(
            None, f"`{parameter.name.upper()}{'...' * (parameter.nargs < 0)}`", prose(meaning)
        )
    usage = ", ".join(f"`{each}`" for each in [*parameter.secondary_opts, *parameter.opts][::-1])
    default = parameter.default
    if not parameter.is_flag:
        value = parameter.metavar or parameter.type.name
        usage = f"{usage[:-1]} {value.replace('|', '` or `')}`"
    elif parameter.secondary_opts and default is not None:
        default = (parameter.opts if default else parameter.secondary_opts)[0]
    if parameter.required:
        meaning += " Required."
    elif default is not None and default is not False and "[default" not in meaning:
        meaning += f" [default: {format(default, 'g' if isinstance(default, float) else '')}]"
    meaning = re.sub(r"\[default: (.*)\]", r"Default: \1.", meaning)
    return Flag(parameter.heading, usage, prose(meaning))
