"""`bareme ui`."""

import socket
import subprocess
import sys
from argparse import ArgumentParser
from typing import Any

from bareme.cli.command import Command, add_store_argument
from bareme.contract import BaremeError, InputError
from bareme.report.progress import Progress
from bareme.report.terminal import Terminal

LOOPBACK = "127.0.0.1"


class Ui(Command):
    """Browse the runs and the registry in MLflow's interface, on this machine only."""

    name = "ui"
    examples = ("bareme ui --port 5001",)
    server: "subprocess.Popen[bytes] | None" = None

    @staticmethod
    def add_arguments(parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=int, default=5000, help="default: 5000")
        add_store_argument(parser)

    def run(self) -> dict[str, Any]:
        uri, port = self.tracking().address(), self.options.port
        if uri.startswith("http"):
            return {"url": uri}
        from bareme.tracking.server import start_server

        store = self.registry().store
        require_free(LOOPBACK, port)
        with Progress().step("Starting MLflow"):
            self.server = start_server(store, LOOPBACK, port)
        return {"url": f"http://{LOOPBACK}:{port}"}

    def show(self, result: dict[str, Any], terminal: Terminal) -> None:
        terminal.heading(f"Open {result['url']}" + " in a browser. Ctrl-C stops the server." * bool(self.server))

    def exit_code(self, result: dict[str, Any]) -> int:
        """The address has been printed, so now serve until stopped."""
        if self.server is None:
            return 0
        from bareme.tracking.server import serve_until_stopped

        sys.stdout.flush()
        if not serve_until_stopped(self.server):
            raise BaremeError("The MLflow server stopped by itself.")
        return 0


def require_free(host: str, port: int) -> None:
    try:
        socket.create_server((host, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on {host}:{port} ({error}). Choose another with --port.") from None
