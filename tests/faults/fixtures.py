"""Fixtures of both the fault tests and the cluster tests."""

import pytest
from distributed import Client

from tests.faults.processes import Commands
from tests.faults.study import Study


@pytest.fixture
def commands(tmp_path):
    with Commands(tmp_path) as commands:
        yield commands


@pytest.fixture(scope="session")
def cube_study(_cluster, tmp_path_factory):
    """The study without its backtest, which takes most of the time."""
    study = Study(tmp_path_factory.mktemp("undisturbed"))
    with Client(_cluster):
        study.build_cube()
    return study


@pytest.fixture(scope="session")
def study(_cluster, cube_study):
    with Client(_cluster):
        cube_study.run_backtest()
    return cube_study
