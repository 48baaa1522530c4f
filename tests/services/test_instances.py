"""Stored instances."""

import json
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import gridwright
from gridwright import InputError
from gridwright.v1.instances_pb2 import AddInstanceRequest
from gridwright.v1.instances_pb2_grpc import InstanceServiceStub
from tests.support.services import with_state


def add_garver(stack, label, **options):
    settings = {"cost_unit": label}
    return stack.client.instances.add("expansion", "example:garver", settings=settings, **options)


def test_the_same_content_is_stored_once_however_many_send_it(stack):
    with ThreadPoolExecutor(6) as pool:
        (instance_id,) = set(pool.map(lambda _: add_garver(stack, "racing").id, range(6)))
    names = with_state(stack.nats, lambda state: state.blobs.names())
    assert sum(name.startswith(instance_id) for name in names) == 1


def test_any_text_is_a_name_and_a_name_moves_to_its_latest_instance(stack):
    instances, name = stack.client.instances, "Peñarol 2027: a..b *>"
    first = add_garver(stack, "first", name=name, labels={"región": "sur"})
    assert [info.id for info in instances.list(labels={"región": "sur"})] == [first.id]
    second = add_garver(stack, "second", name=name)
    assert instances.get(name).id == second.id
    assert not instances.get(first.id).names
    assert stack.client.solve("expansion", name).result.settings["cost_unit"] == "second"
    with pytest.raises(InputError, match="not of portfolio"):
        stack.client.submit("portfolio", name)


def test_a_deleted_instance_is_gone_but_its_jobs_keep_their_results(stack):
    info = add_garver(stack, "doomed", name="doomed")
    job = stack.client.jobs.wait(stack.client.submit("expansion", "doomed").id)
    stack.client.instances.delete("doomed")
    for reference in ("doomed", info.id):
        with pytest.raises(InputError, match="no stored instance"):
            stack.client.instances.get(reference)
    assert stack.client.jobs.result(job.id).case.hash == info.id


def upload(stack, **request):
    with grpc.insecure_channel(stack.service("instances")["grpc"]) as channel:
        return InstanceServiceStub(channel).AddInstance(iter([AddInstanceRequest(**request)]))


def test_a_long_list_of_errors_comes_whole_in_the_response(stack):
    tables = {"buses": [{"bus": f"b{index}", "load_mw": "much"} for index in range(500)]}
    response = upload(stack, problem="expansion", json=True, chunk=json.dumps(tables).encode())
    assert sum(error.column == "load_mw" for error in response.errors) == 500
    assert not response.HasField("instance")


def test_bytes_that_are_no_instance_are_refused(stack):
    assert "not a serialized" in upload(stack, problem="expansion", chunk=b"\xff").errors[0].message
    case = gridwright.load_case("expansion", "example:garver")
    case.message.buses[0].load_mw = float("nan")
    assert "finite" in upload(stack, problem="expansion", chunk=case.data).errors[0].message
