# The whole system on one machine. Every port is published on loopback only.
name: gridwright

x-service: &service
  image: gridwright:0.2.0
  pull_policy: never
  depends_on:
    nats: {condition: service_healthy}
    instances: {condition: service_started}
  healthcheck:
    test: ["CMD", "python", "-c", "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:9400/readyz')"]
    interval: 10s
    timeout: 5s
    start_period: 60s
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    GRIDWRIGHT_NATS: nats://gridwright:${NATS_PASSWORD:?set NATS_PASSWORD}@nats:4222
    GRIDWRIGHT_ADMIN_TOKEN: ${GRIDWRIGHT_ADMIN_TOKEN:-}
    GRIDWRIGHT_LISTEN: 0.0.0.0:7400
    GRIDWRIGHT_METRICS: 0.0.0.0:9400
    GRIDWRIGHT_ALLOW_INSECURE: "true"

services:
  nats:
    image: nats:2.15-alpine
    entrypoint: ["sh", "/config/run.sh"]
    command: ["--config", "/config/single.conf", "--http_port", "8222"]
    healthcheck:
      test: ["CMD", "wget", "-q", "-Y", "off", "-O", "/dev/null", "http://127.0.0.1:8222/healthz"]
      interval: 5s
      timeout: 5s
      start_period: 15m
    restart: unless-stopped
    environment:
      NATS_PASSWORD: ${NATS_PASSWORD:?set NATS_PASSWORD}
    volumes: ["./nats:/config:ro", "nats:/data"]
  instances:
    <<: *service
    # Only this one builds the image: builds of one tag at the same time collide.
    build: {context: .., dockerfile: deploy/Dockerfile}
    pull_policy: build
    depends_on: {nats: {condition: service_healthy}}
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
  gateway:
    <<: *service
    command: ["serve", "gateway"]
    ports: ["127.0.0.1:7409:7400"]
    environment:
      # The services advertise the host's ports, which a container cannot reach.
      GRIDWRIGHT_SERVER: instances=instances:7400,simulation=simulation:7400,exact=exact:7400,heuristic=heuristic:7400
      GRIDWRIGHT_SESSION_KEY: ${GRIDWRIGHT_SESSION_KEY:-}
      GRIDWRIGHT_PUBLIC_URL: ${GRIDWRIGHT_PUBLIC_URL:-}
      GRIDWRIGHT_ADMIN_TOKEN: ${GRIDWRIGHT_ADMIN_TOKEN:-}
      GRIDWRIGHT_LISTEN: 0.0.0.0:7400
      GRIDWRIGHT_METRICS: 0.0.0.0:9400
      GRIDWRIGHT_ALLOW_INSECURE: "true"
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

volumes: {nats: {}, prometheus: {}}
