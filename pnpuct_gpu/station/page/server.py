"""Serves the operator's page. Nothing that it answers changes the station."""

import json
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qs

from pnpuct_gpu.station.addresses import Address, is_loopback
from pnpuct_gpu.station.page.board import Board

USUAL_PORT = 8080
_ASSETS = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_POLICY = "default-src 'self'; img-src data:"


class _Server(ThreadingTCPServer):
    allow_reuse_address = sys.platform != "win32"  # there it would let two listen on one port
    daemon_threads = True
    board: Board
    is_local: bool

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may go at any time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        host = self.headers.get("Host", "localhost").partition(":")[0]
        if self.server.is_local and not is_loopback(host):  # another site's name for this computer
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path == "/state.json":
            state = self.server.board.state(parse_qs(query).get("known", [""])[0])
            self._send(json.dumps(state).encode(), "application/json")
        elif path in _ASSETS:
            name, kind = _ASSETS[path]
            self._send((files(__package__) / "assets" / name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: Any) -> None:
        """Requests come several times a second."""

    def _send(self, content: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.end_headers()
        self.wfile.write(content)


@contextmanager
def serving(board: Board, address: Address) -> Iterator[None]:
    address.require_free("the operator's page")
    with _Server(address, _Handler) as server:
        server.board, server.is_local = board, is_loopback(address.host)
        threading.Thread(target=server.serve_forever, args=[0.1], name="page", daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
