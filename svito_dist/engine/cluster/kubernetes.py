"""Workers as pods, made by the Dask operator."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from dask_kubernetes.operator import KubeCluster

from svito_dist.engine.cluster.files import KubernetesFile
from svito_dist.errors import ClusterError, SettingsError

log = logging.getLogger(__name__)


@contextmanager
def kubernetes_cluster(file: KubernetesFile) -> Iterator[KubeCluster]:
    """The DaskCluster of the file's manifest, in kubectl's current context. If it is made here, it is deleted after."""
    if not file.manifest.is_file():
        raise SettingsError(f"The cluster file's manifest, {file.manifest}, does not exist.")
    log.warning(
        "The Dask operator's client has no TLS, so any pod that reaches the scheduler can run code on the cluster. "
        "Keep others out with a network policy."
    )
    try:
        cluster = KubeCluster(
            custom_cluster_spec=str(file.manifest), namespace=file.namespace, resource_timeout=file.wait, quiet=True
        )
    except Exception as error:  # The operator's client, its HTTP library and the YAML parser share no narrower class.
        raise ClusterError(
            f"Kubernetes did not start the cluster: {error}. Check that `kubectl get daskclusters` works."
        ) from error
    with cluster:
        yield cluster
