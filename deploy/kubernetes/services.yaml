apiVersion: v1
kind: ConfigMap
metadata: {name: gridwright}
data:
  GRIDWRIGHT_LISTEN: 0.0.0.0:7400
  GRIDWRIGHT_METRICS: 0.0.0.0:9400
  GRIDWRIGHT_TOKENS_FILE: /secrets/tokens
  GRIDWRIGHT_TLS_CERT: /tls/tls.crt
  GRIDWRIGHT_TLS_KEY: /tls/tls.key
  GRIDWRIGHT_NATS_CA: /tls/ca.crt
  # A process sees the node's cores, not its own share of them.
  GRIDWRIGHT_SLOTS: "2"
  GRIDWRIGHT_MAX_THREADS: "2"
  GRIDWRIGHT_MEMORY_MB: "2048"
  GRIDWRIGHT_DRAIN_SECONDS: "70"
---
apiVersion: v1
kind: Service
metadata: {name: instances}
spec:
  selector: {app: instances}
  ports: [{name: grpc, port: 7400}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: instances}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app: instances}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: instances}
spec:
  replicas: 2
  selector: {matchLabels: {app: instances}}
  template:
    metadata:
      labels: {app: instances}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 90
      containers:
        - name: instances
          image: gridwright
          args: ["serve", "instances", "--advertise", "instances.gridwright.svc:7400"]
          envFrom: [{configMapRef: {name: gridwright}}]
          env:
            - {name: GRIDWRIGHT_NATS, valueFrom: {secretKeyRef: {name: gridwright, key: nats-urls}}}
          ports: [{name: grpc, containerPort: 7400}, {name: metrics, containerPort: 9400}]
          # The pod leaves its Service some seconds after it is told to stop.
          lifecycle: {preStop: {exec: {command: ["sleep", "5"]}}}
          startupProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 18}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, timeoutSeconds: 5}
          resources: {requests: {cpu: 500m, memory: 1Gi}, limits: {cpu: "2", memory: 4Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets}
            - {name: tls, mountPath: /tls}
            - {name: cache, mountPath: /var/cache/gridwright}
      volumes:
        - {name: secrets, secret: {secretName: gridwright, items: [{key: tokens, path: tokens}]}}
        - {name: tls, secret: {secretName: gridwright-tls}}
        - {name: cache, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: simulation}
spec:
  selector: {app: simulation}
  ports: [{name: grpc, port: 7400}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: simulation}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app: simulation}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: simulation}
spec:
  selector: {matchLabels: {app: simulation}}
  template:
    metadata:
      labels: {app: simulation}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 90
      initContainers:
        - name: kernels  # The volume hides the image's compiled kernels, so they are copied to it.
          image: gridwright
          command: ["cp", "-R", "/var/cache/gridwright/kernels", "/cache/"]
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /cache}]
      containers:
        - name: simulation
          image: gridwright
          args: ["serve", "simulation", "--advertise", "simulation.gridwright.svc:7400"]
          envFrom: [{configMapRef: {name: gridwright}}]
          env:
            - {name: GRIDWRIGHT_NATS, valueFrom: {secretKeyRef: {name: gridwright, key: nats-urls}}}
          ports: [{name: grpc, containerPort: 7400}, {name: metrics, containerPort: 9400}]
          # The pod leaves its Service some seconds after it is told to stop.
          lifecycle: {preStop: {exec: {command: ["sleep", "5"]}}}
          startupProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 18}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, timeoutSeconds: 5}
          resources: {requests: {cpu: "2", memory: 6Gi}, limits: {cpu: "2", memory: 6Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets}
            - {name: tls, mountPath: /tls}
            - {name: cache, mountPath: /var/cache/gridwright}
      volumes:
        - {name: secrets, secret: {secretName: gridwright, items: [{key: tokens, path: tokens}]}}
        - {name: tls, secret: {secretName: gridwright-tls}}
        - {name: cache, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: exact}
spec:
  selector: {app: exact}
  ports: [{name: grpc, port: 7400}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: exact}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app: exact}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: exact}
spec:
  selector: {matchLabels: {app: exact}}
  template:
    metadata:
      labels: {app: exact}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 90
      initContainers:
        - name: kernels  # The volume hides the image's compiled kernels, so they are copied to it.
          image: gridwright
          command: ["cp", "-R", "/var/cache/gridwright/kernels", "/cache/"]
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /cache}]
      containers:
        - name: exact
          image: gridwright
          args: ["serve", "exact", "--advertise", "exact.gridwright.svc:7400"]
          envFrom: [{configMapRef: {name: gridwright}}]
          env:
            - {name: GRIDWRIGHT_NATS, valueFrom: {secretKeyRef: {name: gridwright, key: nats-urls}}}
          ports: [{name: grpc, containerPort: 7400}, {name: metrics, containerPort: 9400}]
          # The pod leaves its Service some seconds after it is told to stop.
          lifecycle: {preStop: {exec: {command: ["sleep", "5"]}}}
          startupProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 18}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, timeoutSeconds: 5}
          resources: {requests: {cpu: "2", memory: 6Gi}, limits: {cpu: "2", memory: 6Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets}
            - {name: tls, mountPath: /tls}
            - {name: cache, mountPath: /var/cache/gridwright}
      volumes:
        - {name: secrets, secret: {secretName: gridwright, items: [{key: tokens, path: tokens}]}}
        - {name: tls, secret: {secretName: gridwright-tls}}
        - {name: cache, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: heuristic}
spec:
  selector: {app: heuristic}
  ports: [{name: grpc, port: 7400}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: heuristic}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app: heuristic}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: heuristic}
spec:
  selector: {matchLabels: {app: heuristic}}
  template:
    metadata:
      labels: {app: heuristic}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400"}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001}
      terminationGracePeriodSeconds: 90
      initContainers:
        - name: kernels  # The volume hides the image's compiled kernels, so they are copied to it.
          image: gridwright
          command: ["cp", "-R", "/var/cache/gridwright/kernels", "/cache/"]
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: cache, mountPath: /cache}]
      containers:
        - name: heuristic
          image: gridwright
          args: ["serve", "heuristic", "--advertise", "heuristic.gridwright.svc:7400"]
          envFrom: [{configMapRef: {name: gridwright}}]
          env:
            - {name: GRIDWRIGHT_NATS, valueFrom: {secretKeyRef: {name: gridwright, key: nats-urls}}}
          ports: [{name: grpc, containerPort: 7400}, {name: metrics, containerPort: 9400}]
          # The pod leaves its Service some seconds after it is told to stop.
          lifecycle: {preStop: {exec: {command: ["sleep", "5"]}}}
          startupProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 18}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, timeoutSeconds: 5}
          resources: {requests: {cpu: "2", memory: 6Gi}, limits: {cpu: "2", memory: 6Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets}
            - {name: tls, mountPath: /tls}
            - {name: cache, mountPath: /var/cache/gridwright}
      volumes:
        - {name: secrets, secret: {secretName: gridwright, items: [{key: tokens, path: tokens}]}}
        - {name: tls, secret: {secretName: gridwright-tls}}
        - {name: cache, emptyDir: {}}
