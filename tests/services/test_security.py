"""Tokens, roles, TLS and limits."""

import grpc
import pytest
import trustme
from google.protobuf.descriptor_pool import DescriptorPool
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from gridwright import Client, InputError, problems
from gridwright.client import ServiceError
from gridwright.runtime.auth import Role, Tokens
from gridwright.runtime.config import Security
from gridwright.runtime.errors import Forbidden
from tests.support.commands import run
from tests.support.services import ADMIN_TOKEN, System, scrape

TOKENS = {role: f"the-secret-of-the-{role}" for role in ("reader", "planner", "admin")}
PLANNER_CALLS = {
    "AddInstance",
    "DeleteInstance",
    "Submit",
    "CancelJob",
    "Evaluate",
    "Simulate",
    "Study",
}
ADMIN_CALLS = {"AddPlugin", "Activate", "Rollback"}


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """TLS everywhere, client certificates to NATS, and a token for every call."""
    folder = tmp_path_factory.mktemp("secure")
    ca, cert, key, tokens = (folder / name for name in ("ca.pem", "cert.pem", "key.pem", "tokens"))
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    authority.cert_pem.write_to_path(ca)
    issued.cert_chain_pems[0].write_to_path(cert)
    issued.private_key_pem.write_to_path(key)
    tokens.write_text("".join(f"{role}-1 {role} {token}\n" for role, token in TOKENS.items()))
    options = ["--tokens-file", tokens, "--tls-cert", cert, "--tls-key", key, "--max-upload-mb", 1]
    options += ["--nats-ca", ca, "--nats-cert", cert, "--nats-key", key]
    tls = f'tls {{ cert_file: "{cert}", key_file: "{key}", ca_file: "{ca}", verify: true }}'
    with System(folder, *options, nats_settings=tls) as system:
        system.ca = ca
        yield system


def as_role(system, role):
    return Client(system.server, token=TOKENS[role], tls_ca=system.ca)


class WithToken(grpc.StreamStreamClientInterceptor):
    def intercept_stream_stream(self, continuation, details, requests):
        metadata = [("authorization", f"Bearer {TOKENS['reader']}")]
        return continuation(details._replace(metadata=metadata), requests)


def methods_of(channel):
    """Every RPC that a server says it has."""
    database = ProtoReflectionDescriptorDatabase(grpc.intercept_channel(channel, WithToken()))
    pool = DescriptorPool(database)
    return [
        f"/{service}/{method.name}"
        for service in database.get_services()
        for method in pool.FindServiceByName(service).methods
    ]


def code_of(channel, method, token):
    metadata = [("authorization", f"Bearer {token}")] if token else []
    call = channel.stream_stream(method)(iter([b""]), metadata=metadata)
    try:
        next(call, None)
    except grpc.RpcError as error:
        return error.code().name
    call.cancel()
    return "OK"


def test_every_rpc_refuses_a_missing_token_and_a_role_that_is_too_low(system):
    seen = set()
    for service in system.services:
        credentials = grpc.ssl_channel_credentials(system.ca.read_bytes())
        with grpc.secure_channel(service.grpc, credentials) as channel:
            for method in methods_of(channel):
                name = method.rpartition("/")[2]
                seen.add(name)
                needed = 2 if name in ADMIN_CALLS else 1 if name in PLANNER_CALLS else 0
                for token in (None, "not-a-token-of-anyone"):
                    assert code_of(channel, method, token) == "UNAUTHENTICATED", method
                for rank, token in enumerate(TOKENS.values()):
                    code = code_of(channel, method, token)
                    assert (code == "PERMISSION_DENIED") == (rank < needed), (method, rank, code)
                    assert code not in ("UNAUTHENTICATED", "INTERNAL", "UNKNOWN"), method
    assert seen > PLANNER_CALLS | ADMIN_CALLS


def test_a_job_runs_over_tls_and_no_secret_leaks(system):
    with as_role(system, "planner") as planner, as_role(system, "reader") as reader:
        job = planner.jobs.wait(planner.submit("expansion", "example:garver").id)
        assert job.submitted_by == "planner-1"
        result = reader.jobs.result(job.id).result
    assert result.objective == 110
    said = [service.log.read_text() + scrape(service.metrics) for service in system.services]
    for secret in (*TOKENS.values(), ADMIN_TOKEN, "nats-password"):
        assert secret not in "".join([*said, str(result), str(job)])


def test_a_client_without_tls_or_trust_gets_nowhere(system):
    for options in ({}, {"tls": True}):
        client = Client(system.server, token=TOKENS["admin"], retry_seconds=0, **options)
        with client, pytest.raises(ServiceError, match="UNAVAILABLE"):
            client.jobs.page()


def test_an_upload_past_the_limit_is_refused(system):
    case = problems.get("expansion").instance_message(
        buses=[{"bus": "a"}, {"bus": "b"}, {"bus": "x" * 2**21}],
        generators=[{"generator": "g", "bus": "a", "max_mw": 1}],
        circuits=[{"circuit": "c", "from_bus": "a", "to_bus": "b", "reactance_pu": 1}],
    )
    with as_role(system, "planner") as client, pytest.raises(InputError, match="limit of 1 MB"):
        client.instances.add("expansion", case)


def test_a_wrong_nats_password_is_refused_without_being_shown(stack):
    url = f"nats://gridwright:guessed-password@{stack.nats.rpartition('@')[2]}"
    said = run("serve", "exact", "--nats", url, expect=3).stderr
    assert "Authorization" in said
    assert "guessed-password" not in said


def test_listening_beyond_loopback_needs_tokens_and_tls(stack):
    said = run("serve", "exact", "--nats", stack.nats, "--listen", "0.0.0.0:0", expect=2).stderr
    assert "--allow-insecure" in said


def test_a_busy_port_is_not_shared_in_silence(stack):
    said = run("serve", "exact", "--nats", stack.nats, "--listen", stack.server, expect=2).stderr
    assert "cannot listen" in said


def test_admin_calls_are_off_without_an_admin_token():
    with pytest.raises(Forbidden, match="are off"):
        Tokens(Security()).admit("Bearer ", Role.ADMIN)


@pytest.mark.parametrize("line", ["ann boss a-long-enough-secret", "ann admin secret", "secret"])
def test_a_bad_tokens_file_names_the_line_and_not_the_token(tmp_path, line):
    (tmp_path / "tokens").write_text(f"# name role token\n{line}\n")
    with pytest.raises(InputError, match="line 2") as refusal:
        Tokens(Security(tokens_file=tmp_path / "tokens"))
    assert "secret" not in str(refusal.value)
