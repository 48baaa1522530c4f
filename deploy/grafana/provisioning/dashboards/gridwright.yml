apiVersion: 1
providers:
  - name: Gridwright
    options: {path: /var/lib/grafana/dashboards}
