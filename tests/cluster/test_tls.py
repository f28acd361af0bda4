"""`dask scheduler`, two workers and the client on four hosts, which are network namespaces joined by a bridge."""

import sys
from contextlib import ExitStack

import pytest

from tests.cluster.services import call, inside, make_certificates, network_namespace, program, write_cluster_file
from tests.faults.processes import SCHEDULER, SVITO, WORKER

pytestmark = pytest.mark.cluster

HEAD = "10.77.0.1"
WITHOUT_CERTIFICATE = """
import socket, ssl, sys
context = ssl.create_default_context(cafile=sys.argv[1])
context.check_hostname = False
try:
    print("answered" if context.wrap_socket(socket.create_connection((sys.argv[2], 8786))).recv(1) else "turned away")
except (ssl.SSLError, ConnectionResetError):
    print("turned away")
"""


@pytest.fixture
def hosts():
    with ExitStack() as stack:
        head, *others = (stack.enter_context(network_namespace()) for _ in range(4))
        ip = program("ip")
        call(ip, "-n", head, "link", "add", "switch", "type", "bridge")
        call(ip, "-n", head, "address", "add", f"{HEAD}/24", "dev", "switch")
        call(ip, "-n", head, "link", "set", "switch", "up")
        for number, host in enumerate(others, start=2):
            call(ip, "-n", head, "link", "add", f"port{number}", "type", "veth", "peer", "name", "eth0", "netns", host)
            call(ip, "-n", head, "link", "set", f"port{number}", "master", "switch", "up")
            call(ip, "-n", host, "address", "add", f"10.77.0.{number}/24", "dev", "eth0")
            call(ip, "-n", host, "link", "set", "eth0", "up")
        yield [inside(name) for name in (head, *others)]


def test_a_study_over_tls_and_clients_without_the_certificate(hosts, commands, study, tmp_path):
    head, desk, *nodes = hosts
    tls = make_certificates(tmp_path / "ours")
    flags = ["--tls-ca-file", tls["ca"], "--tls-cert", tls["certificate"], "--tls-key", tls["key"]]
    address = f"tls://{HEAD}:8786"
    scheduler = commands.start(*head, *SCHEDULER, "--host", HEAD, *flags)
    scheduler.wait_for_output("Scheduler at")
    for worker in [commands.start(*node, *WORKER, address, "--interface", "eth0", *flags) for node in nodes]:
        worker.wait_for_output("Registered to")

    file = write_cluster_file(tmp_path / "ours.toml", kind="scheduler", address=address, tls=tls)
    cube, results = tmp_path / "cube.zarr", tmp_path / "study"
    for words in (study.cube_command(cube), study.backtest_command(results, cube)):
        assert "without TLS" not in commands.start(*desk, *SVITO, *words, "--cluster", file).finish()
    study.assert_same_cube(cube)
    study.assert_same_results(results)

    # This one trusts the scheduler, so that it is the scheduler that says no.
    other = make_certificates(tmp_path / "theirs") | {"ca": tls["ca"]}
    wrong = write_cluster_file(tmp_path / "theirs.toml", kind="scheduler", address=address, tls=other)
    clients = scheduler.output.count("Receive client connection")
    attempts = [
        commands.start(*desk, *SVITO, *study.backtest_command(tmp_path / f"refused-{number}"), *where)
        for number, where in enumerate([["--cluster", wrong], ["--scheduler", f"tcp://{HEAD}:8786"]])
    ]
    for attempt in attempts:
        [message] = attempt.finish(2).splitlines()
        assert message.startswith("Error: Cannot connect to the scheduler")
    assert call(*desk, sys.executable, "-c", WITHOUT_CERTIFICATE, tls["ca"], HEAD) == "turned away\n"
    assert scheduler.output.count("Receive client connection") == clients


def test_a_scheduler_beyond_loopback_without_tls_is_warned_of(hosts, commands, study, tmp_path):
    head, desk, node, _ = hosts
    commands.start(*head, *SCHEDULER, "--host", HEAD)
    commands.start(*node, *WORKER, f"tcp://{HEAD}:8786", "--interface", "eth0").wait_for_output("Registered to")
    run = commands.start(*desk, *SVITO, *study.backtest_command(tmp_path / "study"), "--scheduler", f"{HEAD}:8786")
    assert "beyond loopback without TLS" in run.finish()
