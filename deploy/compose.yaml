# The whole system on one machine. Every port is published on loopback only.
name: gridwright

x-service: &service
  build: {context: .., dockerfile: deploy/Dockerfile}
  image: gridwright:0.1.0
  depends_on: [nats]
  restart: unless-stopped
  stop_grace_period: 30s
  volumes: ["cache:/var/cache/gridwright"]
  environment:
    GRIDWRIGHT_NATS: nats://gridwright:${NATS_PASSWORD:?set NATS_PASSWORD}@nats:4222
    GRIDWRIGHT_ADMIN_TOKEN: ${GRIDWRIGHT_ADMIN_TOKEN:-}
    GRIDWRIGHT_LISTEN: 0.0.0.0:7400
    GRIDWRIGHT_METRICS: 0.0.0.0:9400
    GRIDWRIGHT_ALLOW_INSECURE: "true"

services:
  nats:
    image: nats:2.15-alpine
    command: ["--config", "/etc/nats/single.conf"]
    restart: unless-stopped
    environment:
      NATS_PASSWORD: ${NATS_PASSWORD:?set NATS_PASSWORD}
    volumes: ["./nats/single.conf:/etc/nats/single.conf:ro", "nats:/data"]
  instances:
    <<: *service
    command: ["serve", "instances", "--advertise", "127.0.0.1:7400"]
    ports: ["127.0.0.1:7400:7400"]
  simulation:
    <<: *service
    command: ["serve", "simulation", "--advertise", "127.0.0.1:7401"]
    ports: ["127.0.0.1:7401:7400"]
  exact:
    <<: *service
    command: ["serve", "exact", "--advertise", "127.0.0.1:7402"]
    ports: ["127.0.0.1:7402:7400"]
  heuristic:
    <<: *service
    command: ["serve", "heuristic", "--advertise", "127.0.0.1:7403"]
    ports: ["127.0.0.1:7403:7400"]
  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro

volumes: {cache: {}, nats: {}, prometheus: {}}
