"""Who says that a part is in place, and who watches."""

from pathlib import Path
from typing import Annotated

from pnpuct_gpu.cli.declarations import Option
from pnpuct_gpu.cli.options.groups import passed_on, titled


def _line(
    controller: Annotated[
        str | None,
        Option(
            metavar="NAME[:[HOST:]PORT]",
            help="Let a controller start the parts: modbus or opcua. [default: on 127.0.0.1, "
            "port 5020 or 4840]",
        ),
    ] = None,
    recipes: Annotated[
        Path | None, Option(metavar="FOLDER", help="The recipes that a controller may name.")
    ] = None,
    controller_timeout: Annotated[
        float, Option(metavar="SECONDS", help="Without its heartbeat, until it counts as lost.")
    ] = 3.0,
    certificate: Annotated[
        Path | None, Option(metavar="FILE", help="The station's, for OPC UA with encryption.")
    ] = None,
    private_key: Annotated[Path | None, Option(metavar="FILE", help="Of that certificate.")] = None,
    trust: Annotated[
        list[Path] | None, Option(metavar="FILE", help="A client's certificate; repeatable.")
    ] = None,
    serve: Annotated[bool, Option("--serve", help="Serve the operator's page.")] = False,
    serve_at: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Serve it at this address. [default: 127.0.0.1:8080]"),
    ] = None,
) -> None: ...


station_options = titled("The station", passed_on(_line))
