"""A NATS server in operator mode, which admits users by their credentials files."""

import base64
import json
import secrets

import nkeys
import pytest

from gridwright.stack import nats_server
from gridwright.stack.probes import claim_ports
from tests.support.commands import run, until
from tests.support.services import Process, System

UNLIMITED = dict.fromkeys(("subs", "data", "payload"), -1)


def new_key(prefix):
    return nkeys.from_seed(nkeys.encode_seed(secrets.token_bytes(32), prefix))


def jwt(issuer, subject, kind, **claims):
    def encoded(content):
        return base64.urlsafe_b64encode(content).rstrip(b"=")

    body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
    body["nats"] = {"type": kind, "version": 2} | claims
    parts = ({"typ": "JWT", "alg": "ed25519-nkey"}, body)
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


def write_credentials(file, account):
    user = new_key(nkeys.PREFIX_BYTE_USER)
    blocks = {"NATS USER JWT": jwt(account, user, "user", **UNLIMITED)}
    blocks["USER NKEY SEED"] = user.seed.decode()
    file.write_text(
        "".join(f"-----BEGIN {k}-----\n{text}\n------END {k}------\n" for k, text in blocks.items())
    )
    return file


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its URL, and the key of its one account with JetStream."""
    folder, (port,) = tmp_path_factory.mktemp("operator"), claim_ports(0, 1)
    operator = new_key(nkeys.PREFIX_BYTE_OPERATOR)
    system, account = (new_key(nkeys.PREFIX_BYTE_ACCOUNT) for _ in range(2))
    limits = UNLIMITED | dict.fromkeys(("conn", "disk_storage", "streams", "consumer"), -1)
    settings = {
        "listen": f"127.0.0.1:{port}",
        "jetstream": {"store_dir": str(folder)},
        "operator": jwt(operator, operator, "operator"),
        "system_account": system.public_key.decode(),
        "resolver": "MEMORY",
        "resolver_preload": {
            system.public_key.decode(): jwt(operator, system, "account"),
            account.public_key.decode(): jwt(operator, account, "account", limits=limits),
        },
    }
    (folder / "nats.conf").write_text(json.dumps(settings))
    node = Process([nats_server.binary(), "--config", folder / "nats.conf"], folder / "nats.log")
    try:
        until(lambda: "Server is ready" in node.log.read_text() or node.process.poll() is not None)
        assert node.process.poll() is None, node.log.read_text()
        yield f"nats://127.0.0.1:{port}", account
    finally:
        node.stop()


def test_a_service_keeps_its_state_under_a_credentials_file(server, tmp_path):
    url, account = server
    options = ["--nats", url, "--nats-creds", write_credentials(tmp_path / "user.creds", account)]
    with System(tmp_path, *options, nodes=0, services=["instances"]) as system:
        added = system.client.instances.add("expansion", "example:garver")
        assert [instance.id for instance in system.client.instances.list()] == [added.id]


def test_a_user_of_an_unknown_account_is_refused(server, tmp_path):
    file = write_credentials(tmp_path / "user.creds", new_key(nkeys.PREFIX_BYTE_ACCOUNT))
    said = run("serve", "instances", "--nats", server[0], "--nats-creds", file, expect=3).stderr
    assert "Authorization" in said


@pytest.mark.parametrize("flag", ["--nats-creds", "--nats-ca", "--nats-cert"])
def test_a_file_of_another_kind_is_named_and_not_shown(server, tmp_path, flag):
    (file := tmp_path / "wrong.txt").write_text("a-secret\n")
    said = run("serve", "instances", "--nats", server[0], flag, file, expect=2).stderr
    assert flag in said
    assert "wrong.txt" in said
    assert "a-secret" not in said
