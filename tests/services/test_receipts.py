"""A run shows which case it read, and a verifier doubts any that does not."""

import pytest

from gridwright import InputError, __version__, load_case, problems
from gridwright.runner import receipts
from gridwright.runtime.outcomes import continued
from gridwright.simulation.doubts import doubt_about_case, doubt_about_failure
from gridwright.tables.schema import schema_of
from gridwright.v1.expansion_pb2 import ExpansionInstance
from gridwright.v1.inspection_pb2 import InspectionInstance
from gridwright.v1.runner_pb2 import Failure, Offer, Outcome, Receipt, Verdict

OFFER = Offer(objective=1, feasible=True)
PLAIN = Receipt(release=__version__, case="a")
EDITED = Receipt(release=__version__, case="b", features=["edits"])


def features(problem, message):
    return receipts.features_of_instance(problem, message.SerializeToString())


def fill(row, column):
    if column.is_map:
        getattr(row, column.name)["any"] = column.type(1)
    else:
        setattr(row, column.name, column.type(1))


@pytest.mark.parametrize("name", problems.NAMES)
def test_every_column_is_known_to_the_first_release_or_else_named(name):
    message_type = problems.get(name).instance_message
    schema, old = schema_of(message_type), receipts._first_features(name)
    tables = {"settings": schema.settings} | {t.name: t.columns for t in schema.tables.values()}
    for table, columns in tables.items():
        for column in columns.values():
            message = message_type()
            fill(message.settings if table == "settings" else getattr(message, table).add(), column)
            feature, found = f"{table}.{column.name}", features(name, message)
            assert (feature in found) != (feature in old)
            assert receipts.unknown_features(name, found) == []
    assert receipts.unknown_features(name, ["edits", "later.column"]) == ["later.column"]


@pytest.mark.parametrize("name", problems.NAMES)
def test_the_tiny_examples_need_no_later_release(name):
    case = load_case(name, f"example:{problems.get(name).tiny_example}")
    assert receipts.features_of(case) == []


def test_changes_new_choices_and_files_are_named():
    case = load_case(
        "expansion",
        "example:garver",
        {"trip_generators": True, "security": "n-1"},
        edits=["buses.load_mw*=1.1"],
        pins=["circuit=3-5,min=1"],
    )
    expected = ["edits", "pins", "pins.circuit", "pins.min", "settings.trip_generators"]
    assert receipts.features_of(case) == expected
    plain = load_case("expansion", "example:garver")
    assert receipts.receipt_for(case).case != receipts.receipt_for(plain).case
    assert features("automation", automation_with("fuse")) == ["devices.device=fuse"]
    assert features("automation", automation_with("breaker")) == []
    assert "roads" in features("inspection", InspectionInstance(roads=b"<osm/>"))


def automation_with(device):
    return problems.get("automation").instance_message(devices=[{"device": device}])


def test_a_default_that_changes_the_answer_counts_though_it_is_not_written():
    rule = schema_of(InspectionInstance).settings["max_snap_km"].rule
    rule.default_is_new_with = "roads"
    try:
        assert "settings.max_snap_km" in features("inspection", InspectionInstance(roads=b"<osm/>"))
        assert features("inspection", InspectionInstance()) == []
    finally:
        rule.ClearField("default_is_new_with")


def test_a_column_of_a_later_release_is_refused_and_not_skipped():
    message = ExpansionInstance()
    message.circuits.add(circuit="a").MergeFromString(b"\xf8\x07\x01")  # Field 127 is 1.
    with pytest.raises(InputError, match="does not know; upgrade"):
        features("expansion", message)


@pytest.mark.parametrize(
    ("shown", "asked", "is_contradicted", "doubt"),
    [
        (None, PLAIN, False, ""),
        (EDITED, EDITED, False, ""),
        (PLAIN, PLAIN, True, ""),
        (None, EDITED, False, "a worker of release 0.1.0 did not show that it used edits"),
        (None, PLAIN, True, "a worker of release 0.1.0 values its plan differently"),
        (EDITED, PLAIN, False, f"a worker of release {__version__} solved another case"),
    ],
)
def test_an_outcome_must_be_about_the_case_that_was_asked(shown, asked, is_contradicted, doubt):
    verdict = Verdict(receipt=asked, is_contradicted=is_contradicted)
    assert doubt_about_case(Outcome(offer=OFFER, receipt=shown), verdict) == doubt


def test_only_an_earlier_releases_refusal_is_doubted():
    refusal = Failure(message="unknown setting", bad_input=True)
    assert "could not start it: unknown setting" in doubt_about_failure(Outcome(failure=refusal))
    assert not doubt_about_failure(Outcome(failure=refusal, receipt=PLAIN))
    assert not doubt_about_failure(Outcome(failure=Failure(message="it crashed"), seconds=2))


def test_a_bound_from_an_attempt_on_another_case_spoils_the_whole_outcome():
    latest, verdict = Outcome(offer=OFFER, receipt=EDITED), Verdict(receipt=EDITED)
    assert doubt_about_case(continued(Outcome(bound=1), latest), verdict)
    assert not doubt_about_case(continued(Outcome(bound=1, receipt=EDITED), latest), verdict)
    assert not doubt_about_case(continued(Outcome(log="started"), latest), verdict)
    stopped_early = Outcome(receipt=Receipt(release=__version__))
    assert not doubt_about_case(stopped_early, verdict)
    assert not doubt_about_case(continued(latest, stopped_early), verdict)
    assert doubt_about_case(continued(Outcome(offer=OFFER), stopped_early), verdict)
