from playwright.sync_api import expect

from tests.browser.chromium import drawn, watched_page
from tests.browser.consoles import HOSTILE_ID, running_console, write_folder
from tests.unit.suspects.series import HOURS, edc, faulty, flow, tie


def test_a_suspect_is_charted_against_its_evidence_with_the_change_marked(browser, tmp_path):
    true = flow()
    read = faulty(true, 300, lambda true: true * 2 / 3)
    folder = write_folder(tmp_path / "run", edc("A", true, lmp=30) + tie(HOSTILE_ID, read, true, "A", None))
    with running_console([folder]) as console, watched_page(browser, console) as page:
        page.goto("/")
        page.get_by_role("link", name="Suspects").click()
        drawn(page, "Suspect meters").get_by_role("link", name=HOSTILE_ID).click()
        main = drawn(page, HOSTILE_ID)
        expect(main).to_contain_text("reads 33.3% too low")
        expect(main.locator(".readout")).to_contain_text(f"{read[300]:.3f} MWh read")
        plot, marked = (main.locator(part).bounding_box() for part in (".plot", ".marked"))
        assert round((marked["x"] - plot["x"]) / plot["width"], 2) == round(300 / HOURS, 2)
