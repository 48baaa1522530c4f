"""The HTTP API of a real stack. `Http` holds every response to the OpenAPI document."""

import csv
import io
import json
import random
import re
import zipfile

import openpyxl
import pytest
from openapi_spec_validator import validate as validate_document

from gridwright import problems
from gridwright.gateway import api
from gridwright.gateway.api.openapi import TABLES
from tests.gateway.support import NO_JOB, spoil, tables_of, validate
from tests.support.commands import run

MARKUP = '<b id="x">&"\'</b>'


@pytest.fixture(scope="module")
def instance(http):
    return http.store(name="three buses/2027")


@pytest.fixture(scope="module")
def solved(http, instance):
    return http.solve("three buses/2027", labels={"study": "api", "note": MARKUP})


def held(http, instance, gate):
    """A job that runs until it is cancelled."""
    return http.submit(
        instance, algorithm="puppet", parameters={"steps": "gate", "gate": str(gate)}
    )


def test_the_document_is_valid_and_has_the_protos_comments(http):
    document = http.get("/openapi.json").json()
    validate_document(document)
    assert document == api.document()
    year = document["components"]["schemas"]["PortfolioYear"]["properties"]["year"]
    assert year["type"] == "integer"
    assert "2027" in year["description"]


def test_problems_come_with_examples_and_algorithms(http):
    listed = {problem["name"]: problem for problem in http.get("/v1/problems").json()["problems"]}
    assert tuple(listed) == problems.NAMES
    assert listed["expansion"]["sense"] == "min"
    assert "garver" in listed["expansion"]["examples"]
    assert all("auto" in problem["algorithms"] for problem in listed.values())


@pytest.mark.parametrize("name", problems.NAMES)
def test_json_a_workbook_and_csv_files_give_the_same_instance(http, name):
    problem, query = problems.get(name), {"problem": name}
    validate(tables_of(name), TABLES)
    workbook = http.get(f"/templates/{name}.xlsx", params={"example": problem.tiny_example}).content
    folder = problem.example(problem.tiny_example)
    uploads = [
        {"files": {"file": ("My Book (2).XLSX", workbook)}},
        {"files": [("file", (f"../../{f.name}", f.read_bytes())) for f in folder.glob("*.csv")]},
        {"params": query | {"example": problem.tiny_example}},
    ]
    responses = [http.post("/v1/instances", **{"params": query} | upload) for upload in uploads]
    assert {response.json()["instance"]["id"] for response in responses} == {http.store(name)}


def test_a_road_map_travels_with_its_workbook(http):
    query = "/v1/instances?problem=inspection"
    archive = http.get("/templates/inspection.xlsx?example=river-city").content
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        names = {name: re.sub(r".*\.roads", "town", name) for name in files.namelist()}
        parts = [("file", (sent, files.read(name))) for name, sent in names.items()]
    stored = http.post(query, files=parts).json()
    assert stored == http.post(f"{query}&example=river-city").json()
    assert len(parts) == 2


def test_no_file_is_dropped_in_silence(http):
    folder = problems.get("expansion").example("three-bus")
    parts = [("file", (file.name, file.read_bytes())) for file in folder.glob("*.csv")]
    for extra in (
        ("file", ("settings", b"key,value")),
        ("settings", ("settings.csv", b"")),
        parts[0],
    ):
        response = http.post("/v1/instances?problem=expansion", files=[*parts, extra])
        assert (response.status_code, extra[1][0].split(".")[0] in response.text) == (400, True)


def test_a_mistake_is_named_by_sheet_row_and_column(http):
    workbook, sheet, row, column = spoil(
        http.get("/templates/expansion.xlsx?example=garver").content
    )
    files = {"file": ("réseau <2027>.xlsx", workbook)}
    response = http.post("/v1/instances?problem=expansion", files=files)
    (error,) = response.json()["errors"]
    assert response.status_code == 400
    assert error["table"] == f"réseau <2027>.xlsx, sheet {sheet}"
    assert (error["row"], error["column"]) == (row, column)
    assert "plenty" in error["message"]


@pytest.mark.parametrize("name", ["net.xlsx", "net.json", "buses.csv", "net.pdf", "..", "a" * 900])
def test_a_refusal_shows_no_path_of_the_server(http, name):
    response = http.post("/v1/instances?problem=expansion", files={"file": (name, b"\0junk")})
    assert response.status_code == 400
    assert "gridwright-upload" not in response.text


def test_validating_stores_nothing_and_warnings_reach_the_result(http):
    content = tables_of("expansion") | {"generator": [{"bus": "1"}]}
    content["settings"] |= {"cost_unit": "only validated"}
    query = {"problem": "expansion", "name": "checked"}
    checked = http.post("/v1/instances", params=query | {"validate_only": "true"}, json=content)
    assert (checked.status_code, checked.json()["instance"]) == (200, None)
    (warning,) = checked.json()["warnings"]
    assert http.get("/v1/instances/checked").status_code == 404
    strict = http.post("/v1/instances", params=query | {"strict": "true"}, json=content)
    assert strict.status_code == 400
    job = http.solve(http.store(content=content))
    result = http.get(f"/v1/jobs/{job['id']}/files/result.json").json()
    assert any(warning["message"] in text for text in result["warnings"])


def test_instances_are_listed_found_and_deleted(http, instance):
    def ids(**query):
        return [info["id"] for info in http.get("/v1/instances", params=query).json()["instances"]]

    content = tables_of("expansion") | {"settings": {"cost_unit": "to be deleted"}}
    other = http.store(content=content, name="other", label="owner=ana")
    assert ids(name="three buses/2027") == [instance]
    assert ids(label="owner=ana") == [other]
    assert ids(name="other", problem="quality") == ids(name="none") == []
    first = http.get("/v1/instances?problem=expansion&page_size=1").json()
    rest = ids(problem="expansion", page_token=first["next_page_token"])
    assert [first["instances"][0]["id"], *rest] == ids(problem="expansion")
    assert isinstance(http.get("/v1/instances/three buses/2027").json()["size_bytes"], int)
    assert http.delete("/v1/instances/other").json()["id"] == other
    assert http.get(f"/v1/instances/{other}").status_code == 404


def test_a_job_ends_with_all_its_files(http, solved):
    def file(name):
        return http.get(f"/v1/jobs/{solved['id']}/files/{name}")

    assert (solved["state"], solved["status"]) == ("succeeded", "optimal")
    assert (solved["instance_name"], solved["labels"]["note"]) == ("three buses/2027", MARKUP)
    assert file("result.json").json()["objective"] == solved["progress"]["objective"]
    decisions = list(csv.DictReader(io.StringIO(file("decisions.csv").text)))
    assert sum(float(row["cost"]) for row in decisions) == solved["progress"]["objective"]
    assert {row["run_id"] for row in decisions} == {solved["id"]}
    assert file("plan.csv").text.startswith("circuit,")
    assert len(openpyxl.load_workbook(io.BytesIO(file("result.xlsx").content)).sheetnames) > 1
    assert "three buses/2027" in file("report.html").text
    assert "default-src 'none'" in file("report.html").headers["content-security-policy"]
    assert file("log.txt").status_code == 200
    assert "plan.csv" in zipfile.ZipFile(io.BytesIO(file("all.zip").content)).namelist()
    assert "result.json" in file("..%2F..%2Fetc%2Fpasswd").json()["detail"]


def test_a_running_job_has_no_files_until_it_is_cancelled(http, instance, tmp_path):
    job_id = held(http, instance, tmp_path / "gate")
    waiting = http.get(f"/v1/jobs/{job_id}?wait=0.2").json()
    assert (waiting["ended_at"], waiting["state"] in ("queued", "running")) == (None, True)
    for path in ("files/result.json", "files/log.txt", f"diff?base={job_id}"):
        assert http.get(f"/v1/jobs/{job_id}/{path}").status_code == 409
    assert http.post(f"/v1/jobs/{job_id}:cancel").json()["cancel_requested"]
    assert http.wait(job_id)["state"] == "cancelled"
    assert http.get(f"/v1/jobs/{job_id}/files/plan.csv").status_code == 404


def test_an_idempotency_key_gives_one_job(http, instance):
    def submit(seed):
        body = {"instance": instance, "seed": seed, "settings": {"security": "n-1"}}
        return http.post("/v1/jobs", json=body, headers={"Idempotency-Key": "nightly"})

    first, again, other = submit(1), submit(1), submit(2)
    assert (
        first.headers["location"] == again.headers["location"] == f"/v1/jobs/{first.json()['id']}"
    )
    assert other.status_code == 409


def test_pins_and_edits_change_the_plan_and_the_diff_is_the_commands(http, stack, solved):
    plan = list(
        csv.DictReader(io.StringIO(http.get(f"/v1/jobs/{solved['id']}/files/plan.csv").text))
    )
    pin = {"circuit": plan[0]["circuit"], "max": 0}
    changes = {"pins": [pin], "edits": ["circuits.cost*=2"], "labels": {"study": "api"}}
    job = http.solve(solved["instance_id"], start_job=solved["id"], **changes)
    diff = http.get(f"/v1/jobs/{job['id']}/diff", params={"base": solved["id"]}).json()
    assert any(c["key"]["circuit"] == pin["circuit"] and c["new"] == 0 for c in diff["changes"])
    printed = run("diff", solved["id"], job["id"], "--json", "--server", stack.server).stdout
    assert diff == json.loads(printed)
    listed = http.get(
        "/v1/jobs?label=study=api&problem=expansion&state=succeeded&page_size=1"
    ).json()
    assert [found["id"] for found in listed["jobs"]] == [job["id"]]
    query = {"label": "study=api", "page_token": listed["next_page_token"]}
    assert [found["id"] for found in http.get("/v1/jobs", params=query).json()["jobs"]] == [
        solved["id"]
    ]


def test_a_plan_is_evaluated_and_simulated(http, instance, solved):
    plan = list(
        csv.DictReader(io.StringIO(http.get(f"/v1/jobs/{solved['id']}/files/plan.csv").text))
    )
    plan = [{column: cell for column, cell in row.items() if cell} for row in plan]
    path = f"/v1/instances/{instance}"
    result = http.post(f"{path}:evaluate", json={"plan": plan}).json()
    assert (result["status"], result["objective"]) == ("feasible", solved["progress"]["objective"])
    assert http.post(f"{path}:evaluate", json={"plan": []}).json()["status"] == "infeasible"
    accepted = http.post(f"{path}:simulate", json={"plan": plan, "samples": 20, "seed": 3})
    job = http.wait(accepted.json()["id"])
    result = http.get(f"{accepted.headers['location']}/files/result.json").json()
    assert (job["kind"], result["simulation"]["samples"]) == ("simulation", 20)
    assert "Simulation" in http.get(f"/runs/{job['id']}").text


def test_events_are_cloud_events_that_can_be_followed(http, solved):
    events, after = [], 0
    while batch := http.get("/v1/events", params={"after": after, "page_size": 500}).json():
        events, after = events + batch, int(batch[-1]["id"])
    ids = [int(event["id"]) for event in events]
    assert ids == sorted(set(ids))
    ours = [event for event in events if event["subject"] == solved["id"]]
    assert ours[0]["type"] == "gridwright.job.queued"
    assert (ours[0]["specversion"], ours[0]["data"]["job"]["id"]) == ("1.0", solved["id"])
    assert "gridwright.plugin.activated" in {event["type"] for event in events}


def test_a_path_is_no_instance_and_no_plan(http, instance):
    folder = problems.get("expansion").example("garver")
    for reference in (str(folder), "example:south-brazil"):
        assert http.post("/v1/jobs", json={"instance": reference}).status_code == 404
        assert (
            http.post(f"/v1/instances/{reference}:evaluate", json={"plan": []}).status_code == 404
        )
    assert http.post("/v1/instances?problem=expansion", json=str(folder)).status_code == 400
    assert http.post(f"/v1/instances?problem=expansion&example={folder}").status_code == 400
    path = str(folder / "buses.csv")
    for route, body in (
        ("/v1/jobs", {"instance": instance, "start_job": path}),
        (f"/v1/instances/{instance}:evaluate", {"plan": path}),
    ):
        assert "must be" in http.post(route, json=body).json()["detail"]


def test_plugins_cannot_be_uploaded(http):
    assert http.post("/v1/plugins", content=b"print()").status_code == 404
    assert set(http.put("/v1/jobs").headers["allow"].split(", ")) == {"GET", "HEAD", "POST"}


WRONG = {
    "text": [1, True, [], {}, "\ud800", "x" * 5000],
    "number": ["soon", True, [1], {}, -1, 1e300, 10**30, float("nan"), float("inf")],
    "whole": ["one", 1.5, False, [], -1, 2**40, 2**64],
    "map": ["a=b", [], 3, {"a": []}, {"a": {}}, {"\udc00": 1}, {"x" * 300: "y" * 300}],
    "list": ["a", {}, 0, [[]], [None], [7], [{"nothing": 1}], [{"circuit": "none", "min": 1}]],
}
JOB_FIELDS = {
    **dict.fromkeys(["instance", "algorithm", "priority", "start_job"], "text"),
    **dict.fromkeys(["settings", "parameters", "labels"], "map"),
    **dict.fromkeys(["edits", "pins"], "list"),
    **{"time_limit": "number", "threads": "whole", "seed": "whole", "timelimit": "text"},
}
SIMULATION_FIELDS = {
    **{"plan": "list", "samples": "whole", "seed": "whole"},
    **{"settings": "map", "parameters": "map"},
}
BROKEN_BODIES = [
    b"",
    b"null",
    b"[]",
    b"{",
    b"\xff\xfe{",
    b'{"a":1,"a":2}',
    b"[" * 5000,
    b"1" * 5000,
]
BROKEN_QUERIES = [
    *(f"/v1/jobs?{q}" for q in ("state=done", "problem=x", "label=a", "page_size=-1", "stat=1")),
    *(f"/v1/jobs?page_size={size}" for size in ("ten", "1.5", 2**31, "1&page_size=2")),
    *(f"/v1/jobs/{NO_JOB}?wait={wait}" for wait in ("-1", "nan", "inf", "long", "1")),
    *(f"/v1/events?after={after}" for after in ("-1", "x", 2**64, "%00")),
    *(f"/v1/jobs/{job}{rest}" for job in ("%00", "%ff", "a" * 3000) for rest in ("", "/files/x")),
    *(f"/v1/instances{rest}" for rest in ("?problem=%ed%a0%80", "/%2e%2e%2f", "?name=a&problem=b")),
    f"/v1/jobs/{NO_JOB}/diff",
]


def malformed(rng, instance):
    """A request that is wrong in one way, as the arguments of `Http.request`."""
    upload, simulate = "/v1/instances?problem=expansion", f"/v1/instances/{instance}:simulate"
    kind = rng.choice(["job", "job", "simulation", "cell", "body", "multipart", "query"])
    if kind in ("job", "simulation"):
        path, fields = ("/v1/jobs", JOB_FIELDS) if kind == "job" else (simulate, SIMULATION_FIELDS)
        name = rng.choice(list(fields))
        body = {"instance": instance} if kind == "job" else {"plan": []}
        return "POST", path, json.dumps(body | {name: rng.choice(WRONG[fields[name]])}), {}
    if kind == "cell":
        content = tables_of("expansion")
        column, wrong = rng.choice(
            [
                ("reactance_pu", WRONG["number"][:4]),
                ("max_new", WRONG["whole"][:5]),
                ("to_bus", WRONG["text"][1:]),
            ]
        )
        rng.choice(content["circuits"])[column] = rng.choice(wrong)
        return "POST", upload, json.dumps(content), {}
    if kind == "body":
        return "POST", rng.choice(["/v1/jobs", upload, simulate]), rng.choice(BROKEN_BODIES), {}
    if kind == "query":
        return "GET", rng.choice(BROKEN_QUERIES), None, {}
    part = (
        b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.xlsx"\r\n\r\nPK\r\n--b--'
    )
    body = bytearray(part[: rng.randrange(1, len(part) + 1)])
    body[rng.randrange(len(body))] = rng.randrange(256)
    boundary = rng.choice(["; boundary=b", "; boundary=b; charset=none", ""])
    return "POST", upload, bytes(body), {"Content-Type": f"multipart/form-data{boundary}"}


def test_malformed_requests_get_4xx_answers_that_name_the_cause(http, instance):
    rng = random.Random(18)
    for _ in range(400):
        method, path, content, headers = request = malformed(rng, instance)
        response = http.request(method, path, content=content, headers=headers)
        problem = response.json()
        assert response.status_code in (400, 404), (request, problem)
        assert problem["status"] == response.status_code
        assert len(problem["errors"][0]["message"].split()) >= 3, (request, problem)


def test_all_that_is_wrong_with_a_request_comes_at_once(http):
    problem = http.post("/v1/jobs", json={"timelimit": 5, "seed": "a", "priority": "now"}).json()
    messages = [error["message"] for error in problem["errors"]]
    assert "did you mean 'time_limit'" in messages[0]
    assert [m.partition(":")[0] for m in messages[1:]] == [
        f"field {name}" for name in ("instance", "seed", "priority")
    ]
