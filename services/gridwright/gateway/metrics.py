"""The gateway's Prometheus metrics, apart from those of the four services."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from gridwright.runtime.metrics import export_version

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)
export_version(REGISTRY)

READY = Gauge(
    "gridwright_gateway_ready",
    "1 while the gateway takes requests and a service is ready, else 0.",
    registry=REGISTRY,
)
REQUESTS = Counter(
    "gridwright_http_requests",
    "HTTP requests answered.",
    ("method", "route", "status"),
    registry=REGISTRY,
)
REQUEST_SECONDS = Histogram(
    "gridwright_http_request_seconds",
    "From an HTTP request to the end of its response.",
    ("route",),
    buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120),
    registry=REGISTRY,
)
