"""An HTTP client that holds every response to the OpenAPI document, and gateways to call."""

import html
import io
import re
from functools import cache

import httpx
import jsonschema
import openpyxl

from gridwright import problems, tables
from gridwright.gateway import api
from gridwright.problems.loading import load
from gridwright.stack.probes import claim_ports, is_ready, readiness
from tests.support.commands import GRIDWRIGHT, until
from tests.support.services import Process

TOKENS = {role: f"{role}-token-0123456789" for role in ("reader", "planner")}
NO_JOB = "0" * 22


class Http(httpx.Client):
    def __init__(self, url, token=None, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        hooks = {"response": [conform]}
        super().__init__(
            base_url=url,
            headers=headers,
            event_hooks=hooks,
            timeout=120,
            trust_env=False,
            **options,
        )

    def store(self, problem="expansion", content=None, **query):
        """The id of these tables, or of the problem's tiny example."""
        content = content or tables_of(problem)
        response = self.post("/v1/instances", params={"problem": problem, **query}, json=content)
        assert response.status_code == 201, response.text
        return response.json()["instance"]["id"]

    def submit(self, instance, **fields):
        response = self.post("/v1/jobs", json={"instance": instance, **fields})
        assert response.status_code == 202, response.text
        return response.json()["id"]

    def wait(self, job_id):
        def ended():
            job = self.get(f"/v1/jobs/{job_id}?wait=60").json()
            return job["ended_at"] and job

        return until(ended, 300)

    def solve(self, instance, **fields):
        return self.wait(self.submit(instance, **fields))

    def form_secrets(self, page="/new"):
        """The hidden fields that a browser would send with any form of this page."""
        found = re.findall(r'name="(csrf|once)" value="([^"]*)"', self.get(page).text)
        return {name: html.unescape(value) for name, value in found}


def conform(response):
    """A response of the API must be one that the document describes."""
    request = response.request
    path = request.url.path
    if not path.startswith(("/v1/", "/openapi")) or request.method == "HEAD":
        return
    response.read()
    document, media = api.document(), response.headers["content-type"].partition(";")[0]
    operation = _operation(request.method.lower(), path)
    if operation is None:
        assert response.is_client_error
        described = document["components"]["responses"]["Error404"]
    else:
        assert str(response.status_code) in operation["responses"], response.text
        described = operation["responses"][str(response.status_code)]
    if "$ref" in described:
        described = document["components"]["responses"][described["$ref"].rpartition("/")[2]]
    assert media in described["content"]
    if media.endswith("json"):
        validate(response.json(), described["content"][media]["schema"])


def validate(content, schema):
    schema = schema | {"components": api.document()["components"]}
    jsonschema.Draft202012Validator(schema).validate(content)


def _operation(method, path):
    for template, operations in sorted(api.document()["paths"].items(), key=lambda p: -len(p[0])):
        if method in operations and re.fullmatch(re.sub(r"\{\w+\}", ".*", template), path):
            return operations[method]
    return None


@cache
def _message(problem):
    chosen = problems.get(problem)
    return load(chosen, f"example:{chosen.tiny_example}").message


def tables_of(problem):
    """The tiny example as the JSON that a caller would send."""
    message = _message(problem)
    given = {field.name: value for field, value in message.ListFields()}
    settings = {field.name: value for field, value in message.settings.ListFields()}
    names = [name for name in given if name != "settings"]
    return {"settings": settings} | {n: tables.table_rows(message, n).records() for n in names}


def spoil(workbook):
    """A workbook with a word in place of its last number, and the sheet, row and column of that."""
    book = openpyxl.load_workbook(io.BytesIO(workbook))
    sheet = book.worksheets[0]
    *_, cell = (
        c for row in sheet.iter_rows(min_row=2) for c in row if type(c.value) in (int, float)
    )
    cell.value = "plenty"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue(), sheet.title, cell.row, sheet.cell(1, cell.column).value


class Replica(Process):
    """`gridwright serve gateway`, which nothing restarts."""

    def __init__(self, folder, server, *options, has_services=True, **variables):
        self._answers = is_ready if has_services else readiness
        self.port, self._probes = claim_ports(0, 2)
        self.url, self.metrics = f"http://127.0.0.1:{self.port}", f"127.0.0.1:{self._probes}"
        addresses = ["--listen", f"127.0.0.1:{self.port}", "--metrics", self.metrics]
        command = [*GRIDWRIGHT, "serve", "gateway", "--server", server, *addresses, *options]
        super().__init__(command, folder / f"gateway-{self.port}.log", **variables)

    def __enter__(self):
        until(lambda: self._answers(self._probes) or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def __exit__(self, *exception):
        self.stop()
