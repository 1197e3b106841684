"""The flags of `process` as a manifest's columns, so that they can vary by file."""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import get_args

import click

from pnpuct_gpu.cli.declarations import as_command
from pnpuct_gpu.cli.options.groups import Arguments
from pnpuct_gpu.cli.options.settings import process_options
from pnpuct_gpu.errors import InputError


def column_kinds() -> dict[str, type]:
    """Each flag's name without its dashes, with bool, float or str."""
    kinds: dict[str, type] = {}
    for name, option in inspect.signature(process_options).parameters.items():
        stated = get_args(option.annotation)[0]
        kinds[name.replace("_", "-")] = next(
            (kind for kind in (bool, float) if kind in (stated, *get_args(stated))), str
        )
    return kinds


def with_columns(common: Arguments, own: Mapping[str, str | bool]) -> Arguments:
    """The command line's arguments, overruled by a line's. A switch is True or False."""
    words = [
        f"--{name}" if value is True else f"--{name}={value}"
        for name, value in own.items()
        if value is not False
    ]
    try:
        parsed = _parser().main(words, standalone_mode=False)
    except click.ClickException as error:
        raise InputError(error.format_message().rstrip(".")) from error
    overruled = {name.removeprefix("no-").replace("-", "_") for name in own}
    return {name: value for name, value in common.items() if name not in overruled} | parsed


@cache
def _parser() -> click.Command:
    return as_command(process_options, add_help_option=False)
