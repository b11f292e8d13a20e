# Whoever reaches a scheduler or a worker can run code on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: afplatform
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: afplatform}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: afplatform}
        - podSelector:
            matchLabels: {afplatform/client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
