"""The clock, and what crews take with them."""

import csv
import datetime
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest

import gridwright
from gridwright import InputError, tables
from gridwright.problems.inspection.problem import PROBLEM
from gridwright.problems.loading import load
from tests.problems.inspection.streets import Streets, on_streets

GPX = {"": "http://www.topografix.com/GPX/1/1"}
HOSTILE = '<script>alert(1)</script> & "]]> {{ 7*7 }}'


def day(settings=None, **cells):
    """One customer, 12 km and so an hour from the depot."""
    customer = {"customer": "A", "x_km": 12, "y_km": 0, "expected_return": 9000} | cells
    return {
        "customers": [customer],
        "depots": [{"depot": "D", "x_km": 0, "y_km": 0}],
        "settings": {"start_time": "08:00"} | (settings or {}),
    }


def rows_of(solution, name):
    return list(csv.DictReader(io.StringIO(solution.file(name).decode())))


def visiting(source, *customers):
    plan = [{"route": "R1", "stop": n, "customer": c} for n, c in enumerate(customers, 1)]
    return gridwright.evaluate("inspection", source, plan)


@pytest.mark.parametrize(
    ("cell", "minute"),
    [
        ("9:00", 60),
        ("09:00:30", 60.5),
        ("9h30", 90),
        ("9h", 60),
        ("2:15 PM", 375),
        ("12:30 p.m.", 270),
        ("7:00", 0),
        (0.375, 60),
        (datetime.time(9, 30), 90),
        (datetime.timedelta(hours=9.5), 90),
        (datetime.datetime(1899, 12, 30, 9, 30), 90),
    ],
)
def test_a_time_is_read_as_people_write_it(cell, minute):
    assert load(PROBLEM, day(earliest_time=cell)).instance.windows[0, 0] == minute


def test_a_spreadsheets_time_cells_are_read_and_written_back(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "settings"
    for row in (["key", "value"], ["start_time", datetime.time(8)]):
        book.active.append(row)
    source = day(latest_time=datetime.time(14, 15), meter="007", lookup="#N/A")
    for name in ("customers", "depots"):
        sheet = book.create_sheet(name)
        sheet.append(list(source[name][0]))
        sheet.append(list(source[name][0].values()))
    book.save(tmp_path / "day.xlsx")
    loaded = load(PROBLEM, tmp_path / "day.xlsx")
    assert (loaded.instance.windows.tolist(), loaded.warnings) == ([[0, 375]], [])
    tables.write(loaded.message, tmp_path / "again.xlsx")
    assert load(PROBLEM, tmp_path / "again.xlsx").message == loaded.message
    edited = loaded.changed({"start_time": "9h"}, edits=["customers.latest_time[customer=A]=3 PM"])
    assert edited.instance.windows.tolist() == [[0, 360]]


@pytest.mark.parametrize(
    ("source", "words"),
    [
        *((day(latest_time=t), "must be a time of day") for t in ("9", "9.30", "25:00", "13 PM")),
        (day(latest_time="9:00", latest_minute=60), "latest_time.*or latest_minute, not both"),
        (day(earliest_time="9:00", earliest_minute=0), "or earliest_minute, not both"),
        (day({"start_time": ""}, latest_time="9:00"), "needs the setting start_time"),
        (day(earliest_time="11:00", latest_time="10:00"), "before the earliest start"),
        (day({"break_latest_time": "12:00", "break_latest_minute": 9}), "not both"),
        (day({"break_minutes": 30, "break_latest_time": "7:00"}), "before start_time"),
    ],
)
def test_a_time_that_cannot_be_meant_is_refused(source, words):
    with pytest.raises(InputError, match=words):
        load(PROBLEM, source)


def test_a_message_with_no_time_in_it_is_refused():
    message = load(PROBLEM, day()).message
    message.customers[0].latest_time = "noonish"
    with pytest.raises(InputError, match="must be a time of day"):
        load(PROBLEM, message)


def test_a_night_shift_runs_into_the_next_day_and_a_day_shift_does_not():
    night = day({"start_time": "22:00"}, earliest_time="21:00", latest_time="02:00")
    assert load(PROBLEM, night).instance.windows.tolist() == [[0, 240]]
    missed = load(PROBLEM, day(latest_time="07:30"))
    assert "the time window cannot be met" in "".join(missed.warnings)
    assert gridwright.solve("inspection", missed).result.metrics["inspections"] == 0


def test_the_sheet_goes_by_the_clock():
    rest = {"break_minutes": 30, "break_earliest_time": "11:10", "break_latest_time": "12:00"}
    solution = visiting(day(rest, earliest_time="11:06"), "A")
    rows = rows_of(solution, "routes/route-001.csv")
    assert [(row["stop"], row["arrival_time"], row["departure_time"]) for row in rows] == [
        ("start", "08:00", "08:00"),
        ("1", "09:00", "11:16"),
        ("break", "11:16", "11:46"),
        ("end", "12:46", "12:46"),
    ]
    assert (rows[1]["start_time"], rows[1]["start_minutes"]) == ("11:06", "186")
    for name in ("routes/route-001.html", "report.html"):
        assert b"11:06" in solution.file(name)
    assert "routes/route-001.gpx" not in solution.file_names()


def test_a_further_column_that_may_be_meant_for_the_plan_is_warned_of():
    (warning,) = load(PROBLEM, day(duration=20, meter_number=123, colour="red")).warnings
    assert "'duration' is ignored by the plan" in warning


@pytest.fixture(scope="module")
def on_roads():
    nodes = {1: (10.0, 50.0), 2: (10.01, 50.0), 3: (10.01, 50.01)}
    streets = Streets(nodes, [([1, 2, 3], {"highway": "residential"})])
    message = on_streets(streets.xml, [nodes[1], (10.013, 50.01)], settings={"start_time": "08:00"})
    far = message.customers[1]
    far.customer, far.name, far.address = f"={HOSTILE}", HOSTILE, "Rua\x0b 1"
    far.others.update({"meter": "0042", "route": "R-77", "reasons": f"{HOSTILE}; less use"})
    return visiting(message, "C0", far.customer)


def test_the_sheet_has_further_columns_and_marks_a_long_walk(on_roads):
    _, near, far, _ = rows_of(on_roads, "routes/route-001.csv")
    assert (near["off_road_m"], far["off_road_m"]) == ("", "214")
    assert (far["meter"], far["route"], far["customer route"]) == ("0042", "R1", "R-77")


def test_gpx_has_the_stops_and_the_track(on_roads):
    root = ElementTree.fromstring(on_roads.file("routes/route-001.gpx"))
    assert [e.text for e in root.findall("wpt/name", GPX)] == ["1. C0", f"2. ={HOSTILE}"]
    assert "Meter: 0042" in root.findall("wpt/desc", GPX)[1].text
    track = [[float(e.get(k)) for k in ("lon", "lat")] for e in root.findall(".//trkpt", GPX)]
    want = [[10, 50], [10.01, 50], [10.01, 50.01], [10.01, 50], [10, 50]]
    assert track == pytest.approx(np.array(want))


def test_the_page_links_each_stop_and_keeps_text_as_text(on_roads):
    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            links.extend(value for name, value in attributes if name in ("href", "src"))

        def handle_data(self, data):
            texts.append(data)

    tags, links, texts = [], [], []
    Reader().feed(on_roads.file("routes/route-001.html").decode())
    assert "svg" in tags
    assert "script" not in tags
    assert [link.partition("?")[0] for link in links] == [
        "geo:50.000000,10.000000",
        "geo:50.010000,10.013000",
        "geo:50.000000,10.000000",
    ]
    assert (texts.count(HOSTILE), "214 m from the road." in texts) == (2, True)


def test_findings_list_the_visits_and_are_kept_once_filled(on_roads, tmp_path):
    rows = rows_of(on_roads, "findings.csv")
    assert [row["date"] + row["fraud"] + row["amount"] for row in rows] == ["", ""]
    on_roads.write(tmp_path, with_report=False)
    (tmp_path / "findings.csv").write_text(filled := "customer,date,fraud\nC0,2026-01-05,yes\n")
    on_roads.write(tmp_path, with_report=False)
    assert filled in [file.read_text() for file in tmp_path.glob("findings*")]


@pytest.mark.slow
def test_the_page_fits_a_phone_and_prints_on_a4(on_roads, browser):
    page = browser.new_page(viewport={"width": 320, "height": 640})
    page.set_content(on_roads.file("routes/route-001.html").decode())
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator("a").first.bounding_box()["height"] >= 44
    assert re.search(rb"/MediaBox \[0 0 59[45]\S* 84[12]", page.pdf(prefer_css_page_size=True))
    page.close()


@pytest.mark.parametrize(
    ("start", "earliest", "latest", "window"),
    [
        ("17:00", "08:00", "20:00", [0, 180]),
        ("17:00", "00:00", "24:00", [0, 420]),
        ("13:00", "00:00", None, [0, np.inf]),
        ("22:00", "01:00", None, [180, np.inf]),
        ("22:00", "01:00", "03:00", [180, 300]),
    ],
)
def test_a_late_shift_keeps_opening_hours_on_one_day(start, earliest, latest, window):
    source = day({"start_time": start}, earliest_time=earliest, latest_time=latest)
    assert load(PROBLEM, source).instance.windows.tolist() == [window]


@pytest.mark.parametrize("instance", ["city.xlsx", "city.json", "city"])
@pytest.mark.parametrize("name", ["uruguay-latest.osm.pbf", "map.osm", "city.osm.bz2", "a.pbf"])
def test_a_map_that_is_not_used_is_warned_of(tmp_path, instance, name):
    tables.write(load(PROBLEM, day()).message, tmp_path / instance)
    (tmp_path / (instance if instance == "city" else "") / name).write_text("a map")
    (warning,) = load(PROBLEM, tmp_path / instance).warnings
    assert warning.startswith(f"{name}: is ")
