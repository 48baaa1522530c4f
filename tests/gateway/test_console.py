"""The console's journeys, in a real browser against a real stack."""

import csv
import re

import openpyxl
import pytest
from playwright.sync_api import expect

from gridwright import problems
from tests.gateway.support import NO_JOB, spoil, tables_of
from tests.support.sampling import sampled

MARKUP = '</title></textarea></option><b id="x">"\'&amp;'
SWEEPS = {
    "expansion": "circuits.cost",
    "automation": "nodes.customers",
    "inspection": "customers.expected_return",
    "portfolio": "budgets.limit",
    "quality": "years.budget_keur",
}
PATIENCE_MS = 300_000  # A run may have to compile its kernels.
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def window(browser, http):
    """A small laptop's. A tab costs a third of a window, so an empty one keeps this open."""
    size = {"width": 1280, "height": 720}
    context = browser.new_context(base_url=str(http.base_url), viewport=size)
    context.set_default_timeout(PATIENCE_MS)
    context.new_page()
    return context


@pytest.fixture
def page(window, http):
    """A new tab. A failed script, a blocked style or a foreign request is a fault."""
    url, faults = str(http.base_url), []
    page = window.new_page()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda m: "status of 4" in m.text or faults.append(m.text))
    page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
    yield page
    page.close()
    window.clear_cookies()
    assert faults == []


def press(page, name, index=0):
    button = page.get_by_role("button", name=name, exact=True)
    button.or_(page.get_by_role("link", name=name, exact=True)).nth(index).click()


def await_result(page):
    """The id of the run that the page shows, once that has ended."""
    page.wait_for_url(re.compile(r"/runs/\w+$"))
    expect(page.get_by_label("Summary").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    return page.url.rpartition("/")[2]


def fetch(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).click()
    return download.value.path()


def choose_file(page, name, content):
    file = {"name": name, "mimeType": "application/octet-stream", "buffer": content}
    page.get_by_label("Workbook or tables").set_input_files(file)
    press(page, "Check and continue")


def chosen_keys(page):
    rows = page.locator(".decisions tbody tr:not(.unchosen) th")
    return [row.get_attribute("title") for row in rows.all()]


@pytest.mark.parametrize("name", sampled(problems.NAMES, quick=1))
def test_the_three_journeys(page, http, name):
    problem = problems.get(name)
    workbook = http.get(f"/templates/{name}.xlsx", params={"example": problem.tiny_example}).content
    spoilt, sheet, row, column = spoil(workbook)

    # Upload, fix, run, download.
    page.goto("/new")
    page.get_by_role("radio", name=problem.title).check()
    assert fetch(page, "empty template").read_bytes().startswith(b"PK")
    choose_file(page, "study.xlsx", spoilt)
    cells = page.get_by_role("alert").get_by_role("cell")
    expect(cells).to_have_text(
        [f"study.xlsx, sheet {sheet}", str(row), column, re.compile("plenty")]
    )
    choose_file(page, "study.xlsx", workbook)
    page.get_by_label("Time limit").fill("1")
    press(page, "Run")
    base = await_result(page)
    with fetch(page, "result.xlsx").open("rb") as file:
        assert len(openpyxl.load_workbook(file).sheetnames) > 1
    assert http.get(f"/v1/jobs/{base}").json()["settings"] == {}

    # Forbid, compare.
    key = chosen_keys(page)[0]
    decision = page.locator(".decisions tbody th span").first.inner_text()
    press(page, "Forbid")
    page.wait_for_url(lambda url: base not in url)
    await_result(page)
    assert key not in chosen_keys(page)
    press(page, "Compare with the original")
    differing = page.locator("section", has_text="Decisions that differ")
    expect(differing.get_by_role("row").filter(has_text=key).first).to_contain_text(decision)
    expect(differing.get_by_role("row").filter(has_text=key).first).to_contain_text("dropped")

    # Sweep, pick.
    page.goto(f"/runs/{base}")
    press(page, "Sweep")
    page.get_by_label("What to vary").select_option(SWEEPS[name])
    page.get_by_label("Values").fill("1; 2")
    press(page, "Start the sweep")
    expect(page.locator("img.chart")).to_be_visible()
    points = list(csv.DictReader(fetch(page, "sweep.csv").read_text().splitlines()))
    assert [point["value"] for point in points] == ["1", "2"]
    press(page, "Pick", 1)
    picked = http.get(f"/v1/jobs/{await_result(page)}").json()
    assert picked["edits"] == [f"{SWEEPS[name]}*=2"]
    assert picked["progress"]["objective"] == float(points[1]["objective"])


@pytest.fixture(scope="module")
def garver(http):
    return http.post("/v1/instances?problem=expansion&example=garver").json()["instance"]["id"]


@pytest.fixture(scope="module")
def solved(http, garver):
    return http.solve(garver, labels={"name": "Garver"})["id"]


def test_a_run_shows_its_best_value_live_and_stop_keeps_it(page, http, garver, tmp_path):
    parameters = {"steps": "dear,gate,best,sleep:600", "gate": str(tmp_path / "gate")}
    job_id = http.submit(garver, algorithm="puppet", parameters=parameters, time_limit=600)
    page.goto(f"/runs/{job_id}")
    best = page.locator("#progress dd").first
    expect(best).to_have_text("200")
    (tmp_path / "gate").touch()
    expect(best).to_have_text("110")
    expect(page.locator("#trace")).to_be_visible()
    press(page, "Stop")
    await_result(page)
    expect(page.locator("h1 .badge")).to_have_text("Stopped")
    assert len(chosen_keys(page)) == 2


def test_a_failed_run_opens_on_its_log(page, http, garver):
    job = http.solve(garver, algorithm="puppet", parameters={"steps": "raise"})
    page.goto(f"/runs/{job['id']}")
    expect(page.locator(".notice.bad")).to_contain_text("failed")
    expect(page.locator("pre")).to_contain_text("Traceback")


def test_decisions_are_searched_questioned_and_forced_by_keyboard(page, http, solved):
    page.goto(f"/runs/{solved}")
    page.keyboard.press("/")
    page.keyboard.type("=1-2\n")
    expect(page.locator(".decisions tbody tr")).to_have_count(1)
    page.get_by_role("button", name="Why").focus()
    page.keyboard.press("Enter")
    expect(page.get_by_label("Summary").first).to_contain_text("is not in the plan")
    expect(page.get_by_label("Summary").first).to_contain_text("from 110 to")
    assert "circuit=1-2" in chosen_keys(page)
    page.goto(page.url + "?q=%3D1-2")
    press(page, "Forbid")
    expect(page.locator("h1")).to_contain_text("Without")
    assert http.get(f"/v1/jobs/{await_result(page)}").json()["pins"] == ["circuit=1-2,max=0"]
    page.goto(page.url + "?q=%3D1-2")
    press(page, "Force")
    expect(page.locator("h1")).to_contain_text("With ")
    assert http.get(f"/v1/jobs/{await_result(page)}").json()["pins"] == ["circuit=1-2,min=1"]


@pytest.mark.slow
def test_copy_and_change_keeps_what_was_typed_through_a_refusal(page, http, solved):
    page.goto(f"/runs/{solved}")
    press(page, "Copy and change")
    page.get_by_label("Security").select_option("n-1")
    page.get_by_label("Changed cells").fill("circuits.price*=2")
    press(page, "Run")
    expect(page.get_by_role("alert")).to_contain_text("unknown column 'price'")
    page.get_by_label("Changed cells").fill("circuits.cost*=2")
    press(page, "Run")
    job = http.get(f"/v1/jobs/{await_result(page)}").json()
    assert (job["settings"], job["edits"]) == ({"security": "n-1"}, ["circuits.cost*=2"])
    page.goto("/")
    expect(page.get_by_role("button", name="Compare")).to_be_disabled()
    for job_id in (job["id"], solved):
        page.locator(f"[value='{job_id}']").check()
    press(page, "Compare")
    expect(page.locator("section", has_text="Inputs that differ")).to_contain_text("security")


@pytest.mark.slow
def test_a_decision_is_forbidden_in_every_year(page, http):
    base = http.solve(http.store("portfolio"))["id"]
    page.goto(f"/runs/{base}")
    action = chosen_keys(page)[0].partition(",")[0]
    page.get_by_label("every year").check()
    press(page, "Forbid")
    page.wait_for_url(lambda url: base not in url)
    assert http.get(f"/v1/jobs/{await_result(page)}").json()["pins"] == [f"{action},max=0"]


@pytest.mark.slow
def test_decisions_come_in_pages(http):
    stored = http.post("/v1/instances?problem=inspection&example=city-200").json()["instance"]
    run = f"/runs/{http.solve(stored['id'], algorithm='naive')['id']}"
    pages = [http.get(run, params={"page": number}).text for number in (1, 2, 3, 4)]
    assert len({key for text in pages for key in re.findall('title="(customer=.*?)"', text)}) == 200
    assert ["Next" in text for text in pages] == [True, True, True, False]
    assert "151 to 200 of 200" in http.get(run, params={"page": 99}).text


def test_the_report_shows_within_the_run(page, solved):
    page.goto(f"/runs/{solved}?tab=report")
    expect(page.frame_locator("iframe").locator("figure svg").first).to_be_visible()
    expect(page.frame_locator("iframe").locator("header")).to_have_count(0)


def test_a_form_that_is_sent_twice_starts_one_run(http, garver):
    form = http.form_secrets() | {"instance": garver, "algorithm": "puppet"}
    first, again = (http.post("/runs", data=form).headers["location"] for _ in range(2))
    assert first == again != http.post("/runs", data=form | {"seed": "1"}).headers["location"]


@pytest.mark.slow
def test_a_sweep_offers_to_mend_a_point_that_another_plan_beats(page, http, garver):
    sweep = {"sweep": "abc", "sweep_target": "circuits.cost*"}
    for index, plan in enumerate(["best", "dear"]):
        labels = sweep | {"sweep_point": index, "sweep_value": index + 1}
        changes = {"edits": [f"circuits.cost*={index + 1}"], "parameters": {"steps": plan}}
        http.solve(garver, algorithm="puppet", labels=labels, **changes)
    page.goto("/sweeps/abc")
    expect(page.locator("#point-2 strong")).to_have_text("400")
    press(page, "Solve again from those plans")
    expect(page.locator("#point-2 strong")).to_have_text("220")
    expect(page.locator("img.chart")).to_be_visible()
    expect(page.get_by_text("The curve is not final")).to_have_count(0)


def test_a_doubtful_input_is_never_under_a_green_banner(page, http):
    content = tables_of("expansion") | {"generator": [{"bus": "1"}]}
    content["settings"]["cost_unit"] = "doubtful"
    job = http.solve(instance := http.store(content=content))
    assert job["status"] == "optimal"
    for path in (f"/new/settings?instance={instance}", f"/runs/{job['id']}"):
        page.goto(path)
        expect(page.locator("main .notice.doubt").last).to_contain_text("is ignored")
        expect(page.locator(".good")).to_have_count(0)


def test_workers_and_algorithms_are_listed(page):
    page.goto("/algorithms")
    expect(page.locator("#workers section", has_text="Heuristic")).to_contain_text("of 2")
    expect(page.get_by_role("row").filter(has_text="Follows a script.").first).to_contain_text("%")


@pytest.mark.slow
def test_markup_stays_text_on_every_page(page, http):
    content = tables_of("expansion")
    content["settings"]["cost_unit"] = MARKUP
    for row in content["circuits"]:
        row["circuit"] += MARKUP
    labels = dict.fromkeys(["name", "base", "why", "sweep", "sweep_target", MARKUP], MARKUP)
    instance = http.store(content=content, name=MARKUP)
    base = http.solve(instance, labels=labels, settings={"cost_unit": MARKUP + "!"})["id"]

    def check(text=MARKUP):
        assert all(frame.locator("#x").count() == 0 for frame in page.frames), page.url
        assert text in page.inner_text("main"), page.url

    page.goto("/new?problem=expansion")
    choose_file(page, "<b id=x>.xlsx", b"junk")
    expect(page.get_by_role("alert")).to_be_visible()
    check("<b id=x>.xlsx")
    page.goto(f"/runs/{base}")
    press(page, "Why")
    page.wait_for_url(lambda url: base not in url)
    why = await_result(page)
    check()
    page.goto(f"/runs/{base}/sweep")
    page.get_by_label("What to vary").select_option("cost_unit")
    page.get_by_label("Values").fill('<b id="x">; b')
    press(page, "Start the sweep")
    expect(page.locator("img.chart")).to_be_visible()
    check('<b id="x">')
    paths = [
        *("/", "/new", f"/new/settings?instance={instance}", f"/new/settings?base={why}"),
        *(f"/runs/{base}{rest}" for rest in ("", "?tab=report", "?tab=details", "/sweep")),
        f"/compare?run={base}&run={why}",
    ]
    for path in paths:
        page.goto(path)
        check()
    for path in (f"/runs/{base}?q=", "/runs/", "/sweeps/", "/?state=", "/nothing/"):
        page.goto(path + '"><b id=x>')
        check("")


def test_wrong_addresses_and_forms_get_a_page_that_says_why(http, garver, solved):
    other = http.solve(http.store("portfolio"))["id"]
    for path, cause in {
        f"/runs/{NO_JOB}": "No job has the id",
        f"/compare?run={solved}": "Tick two runs",
        f"/compare?run={solved}&run={other}": "two problems",
        "/new/settings?instance=none": "No stored instance",
        "/templates/none.xlsx": "Unknown problem",
        "/sweeps/none": "No sweep",
    }.items():
        response = http.get(path)
        assert (response.is_client_error, cause in response.text) == (True, True), path
    sweep = {"target": "circuits.cost", "how": "*", "time_limit": "5", "values": "1; 2"}
    for path, form, cause in [
        ("/new", {"problem": "expansion"}, "no file was sent"),
        ("/runs", {"instance": garver, "time_limit": "soon"}, "Time limit: found"),
        ("/runs", {"instance": garver, "pins": "circuit=9-9,min=1"}, "no decision has"),
        (f"/runs/{solved}/decide", {"forbid": "999"}, "no decision number"),
        (f"/runs/{solved}/sweep", sweep | {"values": "1"}, "from 2 to"),
        (f"/runs/{solved}/sweep", sweep | {"values": "1; -1"}, "At the value"),
        (f"/runs/{solved}/sweep", sweep | {"rows": "circuit=none"}, "matches no row"),
    ]:
        response = http.post(path, data=http.form_secrets() | form)
        assert (response.status_code, cause in response.text) == (400, True), (path, form)
