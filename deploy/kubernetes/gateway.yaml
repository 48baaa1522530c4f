apiVersion: v1
kind: Service
metadata: {name: gateway}
spec:
  selector: {app: gateway}
  ports: [{name: https, port: 7400}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: gateway}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector: {matchLabels: {app: gateway}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  replicas: 2
  selector: {matchLabels: {app: gateway}}
  template:
    metadata:
      labels: {app: gateway}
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
        - name: gateway
          image: gridwright
          args: ["serve", "gateway"]
          envFrom: [{configMapRef: {name: gridwright}}]
          env:
            - {name: GRIDWRIGHT_SERVER, value: "instances.gridwright.svc:7400"}
            - {name: GRIDWRIGHT_TLS_CA, value: /tls/ca.crt}
            - {name: GRIDWRIGHT_ALLOWED_HOSTS, value: gateway.gridwright.svc}
            - name: GRIDWRIGHT_SESSION_KEY
              valueFrom: {secretKeyRef: {name: gridwright, key: session-key, optional: true}}
          ports: [{name: https, containerPort: 7400}, {name: metrics, containerPort: 9400}]
          # The pod leaves its Service some seconds after it is told to stop.
          lifecycle: {preStop: {exec: {command: ["sleep", "5"]}}}
          startupProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 18}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, timeoutSeconds: 5}
          # The limit covers four helper processes at GRIDWRIGHT_MEMORY_MB each.
          resources: {requests: {cpu: 500m, memory: 1Gi}, limits: {cpu: "2", memory: 10Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets}
            - {name: tls, mountPath: /tls}
            - {name: cache, mountPath: /var/cache/gridwright}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: secrets, secret: {secretName: gridwright, items: [{key: tokens, path: tokens}]}}
        - {name: tls, secret: {secretName: gridwright-tls}}
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
