apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: svito
spec:
  idleTimeout: 1800  # Seconds after which the operator removes a cluster that a killed client left behind.
  worker:
    replicas: 16
    spec:
      containers:
        - name: worker
          image: registry.example.org/svito-dist:0.1.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 4GiB, --no-dashboard]
          envFrom:
            - secretRef:
                name: svito-s3  # AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, unless the pods have a role.
                optional: true
          resources:
            requests: {cpu: "1", memory: 4608Mi}
            limits: {memory: 4608Mi}
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: registry.example.org/svito-dist:0.1.0
          args: [dask, scheduler, --host, 0.0.0.0]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
            periodSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2Gi}
    service:
      type: ClusterIP  # From outside, the client comes in through a forwarded port.
      selector:
        dask.org/cluster-name: svito
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
