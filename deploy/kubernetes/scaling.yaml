# Needs KEDA. A worker has two slots, so there is a pod for each two jobs that wait or run.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: simulation}
spec:
  scaleTargetRef: {name: simulation}
  minReplicaCount: 1
  maxReplicaCount: 20
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        query: max(gridwright_queue_depth{kind="simulation"}) + sum(gridwright_slots{kind="simulation",state="busy"})
        threshold: "2"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: exact}
spec:
  scaleTargetRef: {name: exact}
  minReplicaCount: 1
  maxReplicaCount: 20
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        query: max(gridwright_queue_depth{kind="exact"}) + sum(gridwright_slots{kind="exact",state="busy"})
        threshold: "2"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: heuristic}
spec:
  scaleTargetRef: {name: heuristic}
  minReplicaCount: 1
  maxReplicaCount: 20
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        query: max(gridwright_queue_depth{kind="heuristic"}) + sum(gridwright_slots{kind="heuristic",state="busy"})
        threshold: "2"
