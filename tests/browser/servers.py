"""Starts labeldex, alone or as a cluster, and a proxy that puts it under a path prefix."""

import os
import socket
import tempfile
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote

from chromium import Program, wait_for

BINARY = os.environ.get("LABELDEX", str(Path(__file__).parents[2] / "target/debug/labeldex"))


class Labeldex(Program):
    def __init__(self, cleanup: ExitStack, settings: str = "") -> None:
        """`settings` is the text of the settings file."""
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        file = folder / "settings.toml"
        file.write_text(f'data = "data"\nlisten = "127.0.0.1:0"\n{settings}')
        super().__init__([BINARY, "serve", "--config", str(file)], r"listening url=\S+:(\d+)")
        cleanup.callback(self.stop)
        self.url = f"http://127.0.0.1:{self.port}/"

    def write(self, lines: list[str], tenant: str = "default", token: str = "") -> None:
        """Writes line protocol whose times are in hours."""
        path = f"/write?precision=h&db={quote(tenant)}"
        headers = {"Authorization": f"Bearer {token}"}
        reply, text = self.request("POST", path, "\n".join(lines).encode(), headers)
        assert reply.status == 204, text

    def is_ready(self) -> bool:
        return self.request("GET", "/-/ready", b"", {})[0].status == 200


def start_cluster(cleanup: ExitStack) -> list[Labeldex]:
    with ExitStack() as held:
        listeners = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        ports = [listener.getsockname()[1] for listener in listeners]
    peers = [f"{node}=127.0.0.1:{port}" for node, port in enumerate(ports, 1)]
    nodes = [Labeldex(cleanup, f"node-id = {node}\npeers = {peers}") for node in (1, 2, 3)]
    for node in nodes:
        wait_for("the cluster to form", node.is_ready)
    return nodes


def start_proxy(cleanup: ExitStack, server: Program, prefix: str, seen: list[str]) -> str:
    """Returns the page's URL. The path of every request is added to `seen`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            seen.append(self.path)
            if not self.path.startswith(f"{prefix}/"):
                self.send_error(404)
                return
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            path = self.path.removeprefix(prefix)
            reply, text = server.request(self.command, path, body, dict(self.headers))
            self.send_response(reply.status)
            for name, value in reply.getheaders():
                if name != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(text)

        do_POST = do_GET

        def log_message(self, format: str, *args: object) -> None:
            pass

    proxy = cleanup.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    cleanup.callback(proxy.shutdown)
    return f"http://127.0.0.1:{proxy.server_port}{prefix}/"
