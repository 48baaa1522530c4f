"""The alert rules, run by promtool on what the services themselves export."""

import json
import shutil
import subprocess
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.services import scrape

RULES = Path(__file__).parents[2] / "deploy" / "prometheus" / "alerts.yml"
_MINUTES_BEFORE = 30


def snapshot(addresses):
    """The value of each series that these services export now."""
    return {
        _series(sample, address): sample.value
        for address in addresses
        for family in text_string_to_metric_families(scrape(address))
        for sample in family.samples
        if sample.name.startswith("gridwright_") and not sample.name.endswith("_bucket")
    }


def assert_firing(expected, before, after, minutes, folder):
    """These alerts fire some minutes after one snapshot gave way to the other.

    A test's stack may lack a kind of worker, so that alert is left out. Without promtool, only the
    rest of the test counts.
    """
    if not shutil.which("promtool"):
        return
    series = [
        {
            "series": name,
            "values": " ".join(
                [str(before.get(name, "_"))] * _MINUTES_BEFORE
                + [str(after.get(name, "_"))] * (minutes + 1)
            ),
        }
        for name in before | after
    ]
    firing = 'ALERTS{alertstate="firing", alertname!="GridwrightNoWorkers"}'
    check = {
        "expr": f"group by (alertname) ({firing})",
        "eval_time": f"{_MINUTES_BEFORE + minutes}m",
        "exp_samples": [{"labels": f'{{alertname="{name}"}}', "value": 1} for name in expected],
    }
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    (file := folder / "alerts.json").write_text(
        json.dumps({"rule_files": [str(RULES)], "evaluation_interval": "1m", "tests": [test]})
    )
    done = subprocess.run(["promtool", "test", "rules", file], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def _series(sample, address):
    labels = sample.labels | {"instance": address}
    return sample.name + "{" + ",".join(f"{k}={json.dumps(v)}" for k, v in labels.items()) + "}"
