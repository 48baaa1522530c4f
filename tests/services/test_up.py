"""`gridwright up` as a supervisor."""

import os
import signal

import psutil
import pytest

from gridwright.stack.options import read_options
from gridwright.stack.probes import claim_ports
from tests.support.commands import is_running, run, until
from tests.support.services import Up


def said(up, word):
    return text if word in (text := up.up.log.read_text()) else ""


@pytest.mark.slow
def test_it_restarts_what_dies_keeps_its_state_and_leaves_nothing_behind(tmp_path):
    token = "-a-token-from-the-command-line"
    with Up(tmp_path, "--gateway", "--admin-token", token) as up:
        assert (up.token, up.client.caller().role) == (token, "admin")
        assert f"Console: {up.endpoints['http']}" in until(lambda: said(up, "Addresses"))
        for name in ("endpoints.json", "secrets.json", "nats.conf"):
            assert (up.folder / name).stat().st_mode & 0o077 == 0
        assert "sync_interval: always" in (up.folder / "nats.conf").read_text()
        assert "another stack" in run("up", "--dir", up.folder, "--port", 0, expect=2).stderr
        before, old_nats = up.service("exact"), up.endpoints["nats_pid"]
        os.kill(before["pid"], signal.SIGKILL)
        os.kill(old_nats, signal.SIGKILL)
        until(lambda: up.service("exact") != before and up.endpoints["nats_pid"] != old_nats)
        assert up.service("exact")["grpc"] == before["grpc"]
        job = up.client.jobs.wait(up.client.submit("expansion", "example:garver").id)
        family = psutil.Process(up.up.process.pid).children(recursive=True)
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert len(listening) == 11
        assert not any(token in word for process in family for word in process.cmdline())
        assert all(connection.laddr.ip.endswith("127.0.0.1") for connection in listening)
    assert up.up.process.returncode == 0
    assert not (up.folder / "endpoints.json").exists()
    until(lambda: not any(map(is_running, family)))

    with Up(tmp_path, "--warm") as again:
        until(lambda: any(p.nice() == 19 for p in psutil.Process(again.up.process.pid).children()))
        assert again.client.jobs.result(job.id).result.objective == 110
        family = psutil.Process(again.up.process.pid).children()
        again.up.stop(signal.SIGKILL)
        until(lambda: not any(map(is_running, family)))


def test_a_wrong_option_for_the_services_is_reported(tmp_path):
    assert "--slots" in run("up", "--dir", tmp_path, "--port", 0, "--slots", 0, expect=2).stderr


def test_it_waits_for_as_long_as_the_services_may_drain(monkeypatch):
    monkeypatch.setenv("GRIDWRIGHT_DRAIN_SECONDS", "70")
    assert read_options([]).drain_seconds == 70
    assert read_options(["--slots", "2", "--drain-seconds=45"]).drain_seconds == 45
    assert read_options(["--drain-seconds", "600", "--slots", "2"]).drain_seconds == 600


def test_a_claimed_port_is_not_given_out_again_before_its_server_starts():
    ports = [port for _ in range(500) for port in claim_ports(0, 1)]
    assert len(set(ports)) == len(ports)
    assert claim_ports(ports[0], 1) == ports[:1]
