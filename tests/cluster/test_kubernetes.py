"""The Kubernetes files are only validated. Nothing here contacts a cluster."""

import importlib.util
import shlex
from pathlib import Path

import pytest
import yaml
from dask.utils import parse_bytes
from distributed.cli import dask_scheduler, dask_worker

from svito_dist.engine.cluster.files import read_cluster_file
from tests.cluster.services import EXAMPLES


@pytest.fixture(scope="module")
def manifest():
    return yaml.safe_load(read_cluster_file(EXAMPLES / "kubernetes.toml").manifest.read_text())


def container(manifest, role):
    [only] = manifest["spec"][role]["spec"]["containers"]
    return only


def test_the_manifest_meets_the_operators_schema(manifest):
    if (package := importlib.util.find_spec("dask_kubernetes")) is None:
        pytest.skip("the schema comes with the kubernetes extra")
    jsonschema = pytest.importorskip("jsonschema")
    [definition] = Path(package.origin).parent.glob("**/crds/daskcluster.yaml")
    [version] = yaml.safe_load(definition.read_text())["spec"]["versions"]
    assert manifest["apiVersion"] == f"kubernetes.dask.org/{version['name']}"
    jsonschema.validate(manifest, _closed(version["schema"]["openAPIV3Schema"]) | {"additionalProperties": True})


def _closed(schema):
    """The schema with unknown keys refused. Kubernetes would drop a misspelt key without a word."""
    if not isinstance(schema, dict):
        return schema
    closed = {key: _closed(value) for key, value in schema.items()}
    return (
        {"additionalProperties": False, **closed}
        if schema.get("type") == "object" and "properties" in schema
        else closed
    )


def test_dask_takes_the_containers_arguments_and_a_worker_fits_its_pod(manifest):
    scheduler, worker = container(manifest, "scheduler"), container(manifest, "worker")
    assert scheduler["image"] == worker["image"]
    dask_scheduler.main.make_context("scheduler", scheduler["args"][2:])
    options = dask_worker.main.make_context("worker", worker["args"][2:]).params
    assert options["nthreads"] == 1
    assert parse_bytes(options["memory_limit"]) < parse_bytes(worker["resources"]["limits"]["memory"])


def test_the_service_and_the_network_policy_select_this_cluster(manifest):
    label, service = {"dask.org/cluster-name": manifest["metadata"]["name"]}, manifest["spec"]["scheduler"]["service"]
    policy = yaml.safe_load((EXAMPLES / "kubernetes/network-policy.yaml").read_text())
    assert service["type"] == "ClusterIP"
    assert service["selector"] == {**label, "dask.org/component": "scheduler"}
    assert policy["spec"]["podSelector"]["matchLabels"] == label
    ports = {port["name"] for port in container(manifest, "scheduler")["ports"]}
    assert {port["targetPort"] for port in service["ports"]} == ports


def test_the_dockerfile_copies_files_that_exist():
    lines = (EXAMPLES / "kubernetes/Dockerfile").read_text().splitlines()
    sources = [source for line in lines if line.startswith("COPY") for source in shlex.split(line)[1:-1]]
    assert "pyproject.toml" in sources
    assert all((EXAMPLES.parent / source).exists() for source in sources)
