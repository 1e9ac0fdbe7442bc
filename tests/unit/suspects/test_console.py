from tests.browser.consoles import running_console, write_folder
from tests.unit.suspects.series import at, edc, faulty, flow, tie


def test_the_api_lists_a_suspect_and_gives_its_hours_with_the_fault_marked(tmp_path):
    true = flow()
    events = edc("A", true, lmp=30) + tie("T", faulty(true, 100, lambda true: 0, 200), true, "A", None)
    with running_console([write_folder(tmp_path / "run", events)]) as console:
        listed = console.get("suspects")
        assert (listed["suspects"], listed["lasting"], listed["rows"][0]["kind"]) == (1, 0, "dead")
        assert console.get("suspects", q="other")["rows"] == []
        hours = console.get("suspects/hours", meter="T")["hours"]
        assert [hour["start"] for hour in hours if hour["faulty"]] == [at(hour) for hour in range(100, 200)]
        assert (hours[100]["read"], hours[100]["evidence"]) == ("0.000", f"{true[100]:.3f}")
        assert console.get("suspects/hours", 404, meter="U")["nearest"] == ["T"]
