"""The alert rules and the dashboard, on a real Prometheus."""

import http.client
import json
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from gridwright.stack.probes import claim_ports
from tests.gateway.support import Http, Replica
from tests.support.commands import until
from tests.support.services import Process, play, scrape

DEPLOY = Path(__file__).parents[2] / "deploy"
pytestmark = pytest.mark.skipif(
    not (shutil.which("prometheus") and shutil.which("promtool")),
    reason="prometheus and promtool are not on PATH",
)


@pytest.mark.parametrize("command", ["check config prometheus.yml", "test rules alerts_test.yml"])
def test_promtool_accepts_the_configuration_and_the_alerts_fire(command):
    done = subprocess.run(
        ["promtool", *command.split()], cwd=DEPLOY / "prometheus", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def gateway(stack, tmp_path):
    with Replica(tmp_path, stack.server) as replica:
        yield replica


@pytest.mark.slow
def test_every_query_of_the_dashboard_and_the_scaler_has_data(stack, gateway, tmp_path):
    targets = [service["metrics"] for service in stack.endpoints["services"]] + [gateway.metrics]
    for target in targets:
        subprocess.run(["promtool", "check", "metrics"], input=scrape(target).encode(), check=True)
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config |= {
        "global": {"scrape_interval": "2s"},
        "rule_files": [f"{DEPLOY}/prometheus/alerts.yml"],
    }
    config["scrape_configs"][0]["static_configs"] = [{"targets": targets}]
    (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
    dashboard = json.loads((DEPLOY / "grafana/dashboards/gridwright.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    scalers = yaml.safe_load_all((DEPLOY / "kubernetes/scaling.yaml").read_text())
    queries += [scaler["spec"]["triggers"][0]["metadata"]["query"] for scaler in scalers]
    (port,) = claim_ports(0, 1)

    def has_data(query):
        connection = http.client.HTTPConnection("127.0.0.1", port)
        text = urlencode({"query": query.replace("$__rate_interval", "1m")})
        try:
            connection.request("GET", f"/api/v1/query?{text}")
            series = json.load(connection.getresponse())["data"]["result"]
        except (OSError, ValueError):  # It is still starting.
            return False
        finally:
            connection.close()
        return any(entry["value"][1] != "NaN" for entry in series)

    def all_have_data():
        Http(gateway.url).get("/v1/jobs")
        stack.client.jobs.wait(play(stack.client, "best,bound:100,sleep:0.3"))
        return all(map(has_data, queries))

    flags = [f"--config.file={tmp_path}/config.yml", f"--storage.tsdb.path={tmp_path}/data"]
    prometheus = Process(
        ["prometheus", *flags, f"--web.listen-address=127.0.0.1:{port}"], tmp_path / "log"
    )
    try:
        assert until(all_have_data)
    finally:
        prometheus.stop()
