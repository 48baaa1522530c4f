"""The demo's reports, in a real browser."""

import pytest

import gridwright
from gridwright import problems, report
from gridwright.problems import display
from tests.support.commands import read_json, run


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    assert str(out / "index.html") in run("demo", "--out", out, "--time-limit", 8).stdout
    return out


@pytest.fixture(scope="module")
def page(browser):
    page = browser.new_page()
    page.faults = []
    page.on("console", lambda message: page.faults.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or page.faults.append(r.url))
    return page


@pytest.mark.slow
@pytest.mark.parametrize("name", problems.NAMES)
def test_the_demo_plans_every_problem(demo, name):
    assert read_json(demo / name / "result.json")["status"] in ("optimal", "feasible")


@pytest.mark.slow
@pytest.mark.parametrize("name", problems.NAMES)
def test_the_index_leads_to_a_report_that_loads_by_itself(demo, page, name):
    page.goto((demo / "index.html").as_uri())
    page.get_by_role("link", name=problems.get(name).title).click()
    assert "keeps every rule" in page.inner_text(".lead")
    assert page.locator("figure svg").first.bounding_box()["width"] > 600
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.faults == []


def test_a_drawing_zooms_pans_and_names_what_is_under_the_pointer(page, tmp_path):
    name = "</script><b id='x'>\" bus"

    def draw(figure):
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], gid="line")
        axes.plot([0.9], [0.2], "o", gid="dot")
        display.name_lines(axes, [[(0, 0), (1, 1)]], ["cable"])
        display.name_points(axes, [0.9], [0.2], [name])

    def point_at(selector):
        box = page.locator(selector).bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        return box

    chart = display.Chart("Network", draw, zoom=True)
    sections = [display.Section("Map", [chart])]
    (tmp_path / "map.html").write_text(report.render(report.Page("Map", sections=sections)))
    page.goto((tmp_path / "map.html").as_uri())
    point_at("#line path")
    assert page.inner_text(".tip") == "cable"
    small = point_at("#dot use")
    assert page.inner_text(".tip") == name
    page.mouse.dblclick(small["x"], small["y"])
    zoomed = point_at("#dot use")
    assert page.text_content(".labels") == name
    assert zoomed["width"] < 1.3 * small["width"]
    page.mouse.down()
    page.mouse.move(zoomed["x"] + 50, zoomed["y"])
    page.mouse.up()
    assert point_at("#dot use")["x"] > zoomed["x"] + 40
    page.get_by_role("button", name="Show all").click()
    assert point_at("#dot use")["x"] == pytest.approx(small["x"])
    assert (page.locator("#x").count(), page.faults) == (0, [])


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
