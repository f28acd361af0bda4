# Whoever reaches a Dask scheduler can run code on its cluster. This lets in the cluster's own pods, the operator,
# and client pods that carry the label below.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: svito
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: svito}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: svito}
        - podSelector:
            matchLabels: {svito-client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
