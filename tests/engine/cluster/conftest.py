import pytest

from svito_dist.engine.cluster.dashboard import install_study_page
from svito_dist.engine.cluster.executor import DaskExecutor


@pytest.fixture(scope="module")
def executor(client):
    install_study_page(client)
    return DaskExecutor(client)
