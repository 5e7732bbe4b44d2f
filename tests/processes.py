"""Servers and commands in processes of their own, all on 127.0.0.1."""

import contextlib
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
import uuid
from multiprocessing import forkserver
from unittest import mock

from tests import needs


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)


def answers(url):
    try:
        return urllib.request.urlopen(url, timeout=5).status == 200
    except OSError:
        return False


def post(url, payload):
    request = urllib.request.Request(url, json.dumps(payload).encode(), {"Content-Type": "application/json"})
    return json.load(urllib.request.urlopen(request, timeout=60))


@contextlib.contextmanager
def server(*arguments, port=None, **environment):
    """`python -m ARGUMENTS` on a free port. Gives its URL, and kills it, with its children, at the end."""
    port = port or free_port()
    command = [sys.executable, "-m", *map(str, arguments), "--host", "127.0.0.1", "--port", str(port)]
    environment |= {"PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]}  # noqa: PTH120
    process = subprocess.Popen(command, env=os.environ | environment, start_new_session=True)
    try:
        url = f"http://127.0.0.1:{port}"
        wait_until(lambda: process.poll() is not None or answers(f"{url}/health"))
        assert process.poll() is None, "the server did not start"
        yield url
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def mlflow_server(database, artifacts, port=None):
    options = ("--backend-store-uri", database, "--artifacts-destination", artifacts, "--workers", 1)
    options += ("--uvicorn-opts", "--no-access-log")
    return server("mlflow", "server", *options, port=port, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")


def new_postgresql_database():
    import sqlalchemy

    needs.package("pg8000")
    admin = sqlalchemy.make_url(needs.setting("BAREME_TEST_DATABASE", "a PostgreSQL server"))
    engine, name = sqlalchemy.create_engine(admin, isolation_level="AUTOCOMMIT"), f"test_{uuid.uuid4().hex}"
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    engine.dispose()
    return admin.set(database=name).render_as_string(hide_password=False)


def command_process(*arguments, ready=None):
    """The command in a new process with its imports done, so that it is at work from its first moment."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        needs.lacking("processes that fork")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded"])
    # The server ignores this process's path, and says nothing when it cannot import what it was asked to.
    with mock.patch.dict(os.environ, PYTHONPATH=str(needs.ROOT)):
        forkserver.ensure_running()
    return context.Process(target=_command, args=(os.getcwd(), dict(os.environ), arguments, ready))  # noqa: PTH109


def _command(folder, environment, arguments, ready):
    from bareme.cli.main import main
    from bareme.contract import catalogue
    from tests import world

    assert "tests.preloaded" in sys.modules
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    catalogue().add("tests", world)
    if ready is not None:
        ready.wait(120)
    with open(os.devnull, "w") as sys.stdout:  # noqa: PTH123
        sys.exit(main([str(each) for each in arguments]))
