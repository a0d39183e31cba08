"""Starting a real server on loopback, from its own environment and with its telemetry off."""

import ipaddress
import os
import shlex
import socket
import sysconfig
import time
import urllib.request
from contextlib import suppress

import psutil
import pytest
from support import ROOT, free_port


def environment(name, folder):
    programs = ROOT / f".venv-{name}" / "bin"
    # Without bytecode, each of these programs takes several times as long to start.
    unwanted = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    env = {key: value for key, value in os.environ.items() if key not in unwanted}
    return env | {
        "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}",
        # Triton embeds Python, and must find the library of this very one.
        "LD_LIBRARY_PATH": sysconfig.get_config_var("LIBDIR"),
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "BENTOML_DO_NOT_TRACK": "True",
        "GRADIO_ANALYTICS_ENABLED": "False",
        "HF_HUB_DISABLE_TELEMETRY": "1",
        "HF_HUB_OFFLINE": "1",
        "DO_NOT_TRACK": "true",
        "BENTOML_HOME": str(folder / "bentoml-home"),
        "PYTRITON_HOME": str(folder / "triton"),
    }


def launch(venv, command, ready, folder, stack, port=None):
    """Returns the server's origin once the path `ready` answers, or without one once the port is
    open. The stack stops the server."""
    port = port or free_port()
    words = shlex.split(command.format(port=port))
    server = psutil.Popen(words, env=environment(venv, folder), cwd=folder)
    stack.callback(stop, server)
    wait_for(port, ready, server)
    assert all(ipaddress.ip_address(address).is_loopback for address in listening(server))
    return f"http://127.0.0.1:{port}"


def wait_for(port, path, server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(600):
        assert server.poll() is None, "the server has exited"
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            if path:
                direct.open(f"http://127.0.0.1:{port}{path}", timeout=5).close()
            return
        time.sleep(0.3)
    pytest.fail("the server did not become ready")


def listening(server):
    addresses = []
    for process in [server, *server.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            sockets = process.net_connections()
            addresses += [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    assert addresses
    return [address.removeprefix("::ffff:") for address in addresses]


def stop(server):
    """Triton leaves shared memory behind unless it is asked to stop before it is killed."""
    with suppress(psutil.NoSuchProcess):
        family = [server, *server.children(recursive=True)]
        server.terminate()
        for process in psutil.wait_procs(family, timeout=10)[1]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    server.communicate()
