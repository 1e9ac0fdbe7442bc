import re

import pytest
from playwright.sync_api import expect

from processors.settings import Settings
from tests.browser.chromium import NARROW, drawn, watched_page
from tests.browser.consoles import HOSTILE_ID, HOSTILE_NAME, dead_address, running_console, write_folders

RUN = "/#/2025-11/runs/2"


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return write_folders(tmp_path_factory.mktemp("shown"))


@pytest.fixture(scope="module")
def console(folders):
    with running_console(folders) as running:
        yield running


@pytest.fixture
def page(browser, console):
    with watched_page(browser, console) as opened:
        yield opened


def follow(page, *names):
    for name in names:
        page.locator("main[aria-busy=false] td").get_by_role("link", name=name).first.click()


def test_clicks_lead_from_a_month_to_a_lines_hourly_facts_which_can_be_bookmarked(page):
    page.goto("/")
    follow(page, "November 2025", "Run 2", re.compile("^A$"))
    expect(drawn(page, "Alder Power")).to_contain_text("$4,200.00")
    follow(page, "Meter correction")
    expect(page.locator(".result")).to_contain_text("4,200.00")
    follow(
        page,
        "Load-weighted average",
        "Numerator",
        "2025-11-02",
        re.compile("^EDC A$"),
        "01:00 EST",
        re.compile("^Bus a$"),
    )
    facts = page.locator(".facts tbody tr")
    expected = [
        re.compile(r"bus_energy a2025-11-02 01:00 EST10 MWh1standsevents\.jsonl, line 8$"),
        re.compile(r"lmp a2025-11-02 01:00 EST20 \$/MWh1standsevents\.jsonl, line 9$"),
    ]
    expect(facts).to_have_text(expected)
    page.reload()
    expect(facts).to_have_text(expected)
    page.go_back()
    expect(page.locator(".steps")).to_contain_text("Bus back")


def test_hostile_names_and_ids_stay_text_also_on_the_printable_page(page):
    for address in ("/#/2025-11/averages", "/#/2025-11/node?pnode=b", RUN):
        page.goto(address)
        page.reload()
        expect(page.locator("main")).to_contain_text(HOSTILE_NAME)
        expect(page.locator("main img, main script")).to_have_count(0)
    follow(page, HOSTILE_ID)
    expect(drawn(page, HOSTILE_NAME)).to_contain_text("−$4,200.00")
    with page.expect_download() as download:
        page.get_by_role("link", name="Workbook").click()
    assert download.value.path().read_bytes()[:2] == b"PK"
    with page.expect_popup() as popup:
        page.get_by_role("link", name="Printable page").click()
    expect(popup.value.locator("h1")).to_contain_text(HOSTILE_NAME)
    expect(popup.value.locator("table").first).to_have_css("border-collapse", "collapse")
    assert "owned" not in (page.title(), popup.value.title())


def test_the_keyboard_alone_pages_searches_and_reads_a_chart(page):
    page.goto("/#/2025-11/averages")
    page.get_by_role("link", name="Next").press("Enter")
    expect(page.locator(".pager")).to_contain_text("51–63 of 63")
    page.keyboard.press("/")
    page.keyboard.type("alder")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.keyboard.type(" street")
    expect(page).to_have_url(re.compile(r"averages\?q=alder\+street$"))
    page.get_by_role("link", name="a", exact=True).press("Enter")
    by_day = drawn(page, "Alder Street").locator(".plot").first
    for key in ("Home", "ArrowRight", "Enter"):
        by_day.press(key)
    expect(page.locator(".readout").last).to_contain_text("2025-11-02 23:00 EST")
    expect(page.locator("tbody tr")).to_have_count(25)


def test_a_difference_leads_to_the_revised_fact(page):
    page.goto("/#/2025-11")
    follow(page, "since run 1")
    expect(page.locator("tbody tr", has_text="+700.00").first).to_contain_text("3,500.004,200.00")
    follow(page, "Meter correction")
    expect(drawn(page, "Why the line changed")).to_contain_text(re.compile("100.*revision 1.*120.*revision 2"))


def test_a_wrong_address_offers_the_nearest_as_links(page):
    page.goto("/#/2025-12/runs/7/statement?participant=AA")
    for what, nearest in (("month", "2025-11"), ("run", "1"), ("participant", "A")):
        drawn(page, f"No such {what}").get_by_role("link", name=nearest, exact=True).click()
    expect(drawn(page, "Alder Power")).to_contain_text("$3,500.00")


def test_a_mistyped_line_id_is_one_click_from_its_explanation(page, console):
    (line,) = console.get("months/2025-11/runs/1/statement", participant="A")["rows"]
    page.goto("/")
    drawn(page, "Months")
    page.get_by_label("Go to a line id").fill(line["id"][:-1])
    page.keyboard.press("Enter")
    drawn(page, "No such line").get_by_role("link", name=line["id"]).click()
    expect(page.locator(".result")).to_contain_text("3,500.00")


def test_every_page_fits_a_phone(browser, console):
    (line,) = console.get("months/2025-11/runs/2/statement", participant="A")["rows"]
    pages = {
        "deadlines": "Dec 31, 2025",
        "reverse-flows": "Solar Farm",
        "rejects": "A folder has no rejects",
        "2025-11": "35.0000",
        "2025-11/completeness": "45,423",
        "2025-11/averages": "Alder Street",
        "2025-11/node?pnode=b": "21,630.000",
        "2025-11/differences": "+700.00",
        "2025-11/runs/with-a-gap": "2025-11-02T01:00-05:00",
        "2025-11/runs/2": "Alder Power",
        "2025-11/runs/2/statement?participant=A": "Printable page",
        f"lines/{line['id']}": "Adds up from",
        "": "State and load-weighted average",
    }
    with watched_page(browser, console, viewport=NARROW) as page:
        for address, text in pages.items():
            page.goto(f"/#/{address}")
            expect(page.locator("main")).to_contain_text(text)
            assert page.evaluate("document.documentElement.scrollWidth") <= NARROW["width"], address


def test_the_theme_follows_the_system_until_it_is_switched(browser, console):
    with watched_page(browser, console, color_scheme="dark") as page:
        page.goto("/")
        expect(page.locator("body")).to_have_css("background-color", "rgb(17, 21, 24)")
        page.get_by_label("Switch between light and dark").click()
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", "rgb(245, 246, 247)")


def test_figures_are_rounded_as_decimals_and_not_as_floats(page):
    page.goto("/")
    cases = [["1.005", 2], ["-0.004", 2], ["-999.5", 0], ["9007199254740993.10", 2]]
    script = (
        "async (cases) => { const { figure } = await import('./figures.js'); return cases.map((c) => figure(...c)) }"
    )
    assert page.evaluate(script, cases) == ["1.01", "0.00", "−1,000", "9,007,199,254,740,993.10"]


def test_the_token_is_asked_for_once(browser, folders):
    with running_console(folders, Settings(console_token="sésame")) as locked, watched_page(browser, locked) as page:
        page.goto(RUN)
        page.get_by_label("Token").fill("barley")
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text("That is not the token.")
        page.get_by_label("Token").fill("sésame")
        page.keyboard.press("Enter")
        drawn(page, "Run 2 of November 2025")
        page.reload()
        drawn(page, "Run 2 of November 2025")


def test_with_both_servers_down_the_page_shows_that_it_is_asking_and_then_names_them(browser):
    with dead_address() as kafka, dead_address() as redis:
        settings = Settings(brokers=kafka, redis_url=f"redis://:secret@{redis}")
        with running_console(settings=settings) as console, watched_page(browser, console) as page:
            page.goto("/", wait_until="commit")
            expect(page.locator("#loading")).to_contain_text("Asking Kafka and Redis")
            expect(page.locator("#outages")).to_contain_text(
                re.compile(f"Kafka is unav.*{kafka}.*Redis is unav.*{redis}")
            )
            expect(drawn(page, "Months")).to_contain_text("No month can be read now.")
            assert "secret" not in page.content()
