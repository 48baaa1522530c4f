# kubectl apply --kustomize deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridwright
resources:
  - kubernetes/nats.yaml
  - kubernetes/services.yaml
  - kubernetes/gateway.yaml
  - kubernetes/scaling.yaml
configMapGenerator:
  - name: nats
    files: [nats/cluster.conf, nats/run.sh]
images:
  - {name: gridwright, newTag: 0.2.0}
