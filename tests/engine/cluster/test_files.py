import logging

import pytest

from svito_dist.config.compute import Compute
from svito_dist.engine.cluster.files import read_cluster_file
from svito_dist.engine.cluster.remote_workers import scheduler_options
from svito_dist.errors import SettingsError
from tests.cluster.services import EXAMPLES

SSH = 'kind = "ssh"\nhosts = ["node"]\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "cluster.toml").write_text(text, encoding=encoding)
    return read_cluster_file(tmp_path / "cluster.toml")


@pytest.mark.parametrize("name", ["local", "tls", "ssh", "slurm", "kubernetes"])
def test_the_examples_read_with_their_optional_lines_too(name, tmp_path):
    file = read_cluster_file(EXAMPLES / f"{name}.toml")
    lines = (EXAMPLES / f"{name}.toml").read_text().splitlines()
    optional = [line.removeprefix("# ") if line.split()[2:3] == ["="] else line for line in lines]
    assert type(read(tmp_path, "\n".join(optional))) is type(file)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_units_are_understood_and_paths_start_from_the_file(tmp_path, encoding):
    text = 'kind = "slurm"\nhost = "a"\nmemory = "2GiB"\nmax-workers = 3\nwalltime = "90min"\nlogs = "out"'
    file = read(tmp_path, text, encoding)
    assert (file.memory, file.max_workers, file.walltime, file.logs) == (2 << 30, 3, 5400, tmp_path / "out")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("workers = 2", "'kind' is required"),
        ('kind = "slrum"', "Did you mean 'slurm'"),
        ('kind = "local"\nworker = 2', "Did you mean 'workers'"),
        ('kind = "local"\nworkers = 0', "workers = 0"),
        ('kind = "local"\nmemory = 8', "not an amount of memory"),
        ('kind = "local"\nwait = "soon"', "not a duration"),
        ('kind = "local"\ndashboard = ":8787"', "a host and a port"),
        ('kind = "local"\ntls = true', "must be a table"),
        ('kind = "local"\n[tls]\nca = "a"', "'certificate' is required"),
        ('kind = "local', "not valid TOML"),
        (SSH, "either host"),
        ('kind = "slurm"\nhost = "a"\nmemory = "1GB"\nmin_workers = 3\nmax_workers = 2', "above max_workers"),
    ],
)
def test_a_mistake_names_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(SettingsError, match=rf"cluster\.toml.*{message}"):
        read(tmp_path, text)


def test_a_key_pasted_in_place_of_its_path_is_not_repeated(tmp_path):
    (tmp_path / "a.pem").touch()
    file = read(tmp_path, f'kind = "local"\n[tls]\nca = "a.pem"\ncertificate = "a.pem"\nkey = "{"SECRET" * 300}"')
    with pytest.raises(SettingsError, match=r"tls\.key does not name a file") as raised:
        file.security()
    assert "SECRET" not in str(raised.value)


@pytest.mark.parametrize(
    ("lines", "warnings"),
    [
        ('host = "127.0.0.1"', []),
        ('host = "192.0.2.1"', ["beyond loopback without TLS"]),
        ('host = "127.0.0.1"\ndashboard = "0.0.0.0:8787"', ["dashboard on 0.0.0.0:8787 is open"]),
    ],
)
def test_options_that_would_listen_beyond_loopback_are_warned_of(tmp_path, caplog, lines, warnings):
    with caplog.at_level(logging.WARNING):
        scheduler_options(read(tmp_path, SSH + lines))
    assert all(text in message for text, message in zip(warnings, caplog.messages, strict=True))


@pytest.mark.parametrize("address", ["head", "http://head:8787/status", "tcp://me:SECRET@head:8786", "head:99999", ""])
def test_a_bad_scheduler_address_is_refused_and_not_repeated(address):
    with pytest.raises(SettingsError, match="scheduler's") as raised:
        Compute.parse({"scheduler": address})
    assert "SECRET" not in str(raised.value)


def test_only_one_cluster_can_be_chosen():
    with pytest.raises(SettingsError, match="workers and scheduler"):
        Compute.parse({"workers": 2, "scheduler": "head:8786"})
