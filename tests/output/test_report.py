"""The report in headless Chromium, and the table for notebooks."""

import json
import os
import shutil

import pandas as pd
import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.results import result_of

HOSTILE = ["</script><script>document.title='run'</script>", "<img src=x onerror=alert(1)>", "__proto__", "$data"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    from selenium import webdriver

    binary = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not binary or not shutil.which("chromedriver"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the report's tests need chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    quiet = "gpu quic background-networking component-update sync dev-shm-usage"
    flags = ["--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet.split())]
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in [*flags, *as_root, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def page(browser, tmp_path):
    """Opens a report. Afterwards the console must be silent, and the page must have asked for nothing else."""
    path = tmp_path / "rules.html"

    def opened(result, **settings):
        rsc.report(result, path, **settings)
        browser.get(path.as_uri())
        return browser

    yield opened
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert {each["request"]["url"] for each in requests if each["documentURL"] == path.as_uri()} == {path.as_uri()}


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def click(browser, selector):
    browser.find_element("css selector", selector).click()


def test_a_heading_sorts_the_table_and_again_reverses_it(page):
    browser = page(result_of())
    assert texts(browser, "td:nth-child(4)") == ["16", "16", "14", "13"]
    click(browser, "th[data-key=support] button")
    assert texts(browser, "td:nth-child(5)") == ["3", "2", "1", "1"]
    click(browser, "th[data-key=support] button")
    assert texts(browser, "td:nth-child(5)") == ["1", "1", "2", "3"]


def test_search_narrows_the_table_and_both_pictures(page):
    browser = page(result_of(), names=pd.DataFrame({"item": ["e"], "name": ["Espresso"]}))
    assert [len(texts(browser, part)) for part in ("tbody tr", "#scatter circle", "#flow path")] == [4, 4, 3]
    browser.find_element("id", "search").send_keys("ESPR")
    assert [len(texts(browser, part)) for part in ("tbody tr", "#scatter circle", "#flow path")] == [2, 2, 1]
    browser.find_element("id", "search").send_keys("nothing")
    assert texts(browser, "#matches") == ["0 of the 4 rules on this page"]


def test_the_page_says_when_it_holds_only_the_best(page):
    rules = [((at,), (2**60 + at,), 900.0 - at, 1, 1) for at in range(900)]
    browser = page(result_of(rules, pa.int64()), top=500)
    assert texts(browser, "#headline")[0].startswith("The best 500 of 900 rules")
    click(browser, "#more")
    assert texts(browser, "td.after") == [str(2**60 + at) for at in range(500)]


def test_no_rules_get_advice(page):
    assert "No rule qualifies" in page(result_of([])).find_element("id", "nothing").text


def test_items_and_settings_stay_text(page):
    result = result_of([((item,), ("b",), 0.0, 1, 1) for item in HOSTILE], options={"item_col": HOSTILE[1]})
    browser = page(result)
    assert texts(browser, "td.before") == HOSTILE
    assert (browser.title, texts(browser, "img")) == ("High-utility sequential rules", [])


def test_a_report_replaces_only_a_report(tmp_path):
    for _ in range(2):
        rsc.report(result_of(), tmp_path / "rules.html")
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(rsc.InputError, match="not a report"):
        rsc.report(result_of(), tmp_path / "mine.html")
    assert (tmp_path / "mine.html").read_text() == "mine"


def test_a_notebook_shows_the_best_rules_as_text():
    shown = result_of([((item,), ("b",), 1.0, 1, 1) for item in HOSTILE * 3])._repr_html_()
    assert ("The best 10 of 12 rules" in shown, "<script" in shown, "&lt;img" in shown) == (True, False, True)


def test_a_report_replaces_an_earlier_report_but_not_a_page_that_quotes_one(tmp_path):
    rsc.report(result_of(), page := tmp_path / "rules.html")
    rsc.report(result_of(), page)
    page.write_text(mine := "<h1>My notes</h1>" + page.read_text("utf-8"), "utf-8")
    with pytest.raises(rsc.InputError, match="is not a report"):
        rsc.report(result_of(), page)
    assert page.read_text("utf-8") == mine
