"""Settings as command-line words: to record them in a result, and to vary them by file."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, get_args

import typer

from pnpuct_gpu.cli.options.settings import settings_options
from pnpuct_gpu.errors import InputError

if TYPE_CHECKING:
    from pnpuct_gpu.pipeline.settings import Settings

Flags = Mapping[str, str | bool]  # by name without the dashes; a switch is True or False


@cache
def _parser() -> Any:
    app = typer.Typer(add_completion=False)
    app.command(add_help_option=False)(settings_options)
    return typer.main.get_command(app)


def setting_kinds() -> dict[str, type]:
    """Each setting's name, with bool, float or str."""
    kinds: dict[str, type] = {}
    for name, option in _options().items():
        stated = get_args(option.annotation)[0]
        kinds[name] = next(
            (kind for kind in (bool, float) if kind in (stated, *get_args(stated))), str
        )
    return kinds


def given_flags(context: typer.Context) -> Flags:
    """The settings of the running command that differ from their defaults."""
    return {
        name: value if isinstance(value, bool) else str(value)
        for name, option in _options().items()
        if (value := context.params[option.name]) != option.default
    }


def as_words(flags: Flags) -> tuple[str, ...]:
    return tuple(
        f"--{name}" if value is True else f"--{name}={value}"
        for name, value in flags.items()
        if value is not False
    )


def parse_settings(flags: Flags) -> "Settings":
    words = as_words(flags)
    try:
        return replace(_parser().main(list(words), standalone_mode=False), flags=words)
    except typer.TyperException as error:
        raise InputError(error.format_message().rstrip(".")) from error


def _options() -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(settings_options).parameters
    return {name.replace("_", "-"): parameter for name, parameter in parameters.items()}
