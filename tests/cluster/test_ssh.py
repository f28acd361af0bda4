"""Workers started through an sshd of the test's own, on loopback."""

from pathlib import Path

import pytest

from svito_dist.errors import ClusterError
from tests.cluster.services import call, make_certificates, program, write_cluster_file
from tests.faults.processes import SOURCE, free_port, is_alive, listening, wait_until
from tests.faults.study import svito

pytestmark = pytest.mark.cluster


@pytest.fixture
def sshd(commands, tmp_path):
    """The server. `ssh_config` calls it `node`, and `stranger` under a name whose host key it does not know."""
    server, port = program("sshd"), free_port()
    for name in ("host_key", "user_key"):
        call(program("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / name)
    (tmp_path / "known_hosts").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host_key.pub').read_text()}")
    (tmp_path / "no_hosts").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'user_key.pub').read_text()}")
    (tmp_path / "sshd_config").write_text(f"""
ListenAddress 127.0.0.1:{port}
HostKey {tmp_path}/host_key
AuthorizedKeysFile {tmp_path}/user_key.pub
SetEnv PYTHONPATH={SOURCE}
PidFile none
StrictModes no
PasswordAuthentication no
KbdInteractiveAuthentication no
""")
    (tmp_path / "ssh_config").write_text(f"""
Host stranger
    UserKnownHostsFile {tmp_path}/no_hosts
Host *
    HostName 127.0.0.1
    Port {port}
    User root
    IdentityFile {tmp_path}/user_key
    IdentityAgent none
    UserKnownHostsFile {tmp_path}/known_hosts
""")
    Path("/run/sshd").mkdir(exist_ok=True)
    process = commands.start(server, "-D", "-e", "-f", tmp_path / "sshd_config")
    process.wait_for_output("Server listening")
    return process


def cluster_file(folder, **settings):
    defaults = {"kind": "ssh", "hosts": ["node"], "host": "127.0.0.1", "workers": 1, "ssh_config": "ssh_config"}
    return write_cluster_file(folder / "ssh.toml", **defaults | settings)


def test_a_study_on_two_hosts_over_tls(sshd, commands, study, tmp_path):
    file = cluster_file(tmp_path, hosts=["node", "root@node"], tls=make_certificates(tmp_path / "tls"))
    cube, results = tmp_path / "cube.zarr", tmp_path / "study"
    for words in (study.cube_command(cube), study.backtest_command(results, cube)):
        output = commands.svito(*words, "--cluster", file).finish()
        assert "Traceback" not in output
        assert "site-packages" not in output
        wait_until(lambda: not sshd.process.children(), "the end of the sessions")
    study.assert_same_cube(cube)
    study.assert_same_results(results)


def test_workers_stay_on_loopback_show_no_secret_and_end_with_a_killed_client(sshd, commands, study, tmp_path):
    words = [*study.backtest_command(tmp_path / "study"), "--cluster", cluster_file(tmp_path)]
    run = commands.svito(*words, env={"DASK_SOME__TOKEN": "dummy-secret"})
    run.wait_for_output("Dashboard")
    run.process.suspend()
    remote = sshd.process.children(recursive=True)
    lines = [" ".join(process.cmdline()) for process in remote]
    assert any("dask_worker" in line for line in lines)
    assert not any("dummy-secret" in line or "INHERIT_CONFIG" in line for line in lines)
    assert {address.ip for address in listening([run.process, *remote])} == {"127.0.0.1"}
    run.kill()
    wait_until(lambda: not any(map(is_alive, remote)), "the workers' end")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hosts": ["stranger"]}, "Cannot log in to stranger: Host key is not trusted"),
        ({"python": "/no/python"}, r"(?s)workers on node did not start.*/no/python"),
    ],
)
def test_a_host_that_cannot_be_used_is_explained(sshd, study, tmp_path, settings, message):
    with pytest.raises(ClusterError, match=message):
        svito(*study.backtest_command(tmp_path / "study"), "--cluster", cluster_file(tmp_path, **settings))
