"""The demo's reports, in a real browser."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

import gridwright
from gridwright import problems
from tests.support.commands import read_json, run


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert str(out / "index.html") in run("demo", "--out", out, "--time-limit", 8).stdout
    return out


@pytest.fixture(scope="module")
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.faults = []
        page.on("console", lambda message: page.faults.append(message.text))
        page.on(
            "request", lambda r: r.url.startswith(("file:", "data:")) or page.faults.append(r.url)
        )
        yield page


@pytest.mark.parametrize("name", problems.NAMES)
def test_the_demo_plans_every_problem(demo, name):
    assert read_json(demo / name / "result.json")["status"] in ("optimal", "feasible")


@pytest.mark.parametrize("name", problems.NAMES)
def test_the_index_leads_to_a_report_that_loads_by_itself(demo, page, name):
    page.goto((demo / "index.html").as_uri())
    page.get_by_role("link", name=problems.get(name).title).click()
    assert "keeps every rule" in page.inner_text(".lead")
    assert page.locator("figure svg").first.bounding_box()["width"] > 600
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.faults == []


def test_an_id_stays_text_in_a_report(page, tmp_path):
    name = '</text></svg><b id="x">$a^$ & co'
    tables = {
        "buses": [{"bus": "a"}, {"bus": name, "load_mw": 5}],
        "generators": [{"generator": "g", "bus": "a", "max_mw": 10}],
        "circuits": [
            {
                "circuit": name,
                "from_bus": "a",
                "to_bus": name,
                "reactance_pu": 1,
                "max_new": 1,
                "cost": 1,
            }
        ],
        "settings": {"cost_unit": name},
    }
    gridwright.evaluate("expansion", tables, {"plan": [{"circuit": name, "new": 1}]}).write(
        tmp_path
    )
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#x").count() == 0
    assert name in page.inner_text("main")
