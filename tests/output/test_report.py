"""The report in headless Chromium, and the table for notebooks."""

import json
import os
import shutil

import pandas as pd
import pyarrow as pa
import pytest

import rsc_spark as rsc
from tests.support.cases import PAPER_ROWS, events_table
from tests.support.results import discovery_of, result_of
from tests.support.spark_fixtures import ROOT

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


def type_in(browser, name, text):
    browser.find_element("id", name).clear()
    browser.find_element("id", name).send_keys(text)


def test_a_discovery_shows_its_evidence_and_delays_and_filters_on_them(page):
    browser = page(discovery_of())
    assert "1,234 rules were tested on 3 held-out sequences" in texts(browser, "#headline")[0]
    assert texts(browser, "tbody tr:nth-child(2) td")[6:] == ["10.0", "3.00", "1e-5", "4e-5", "30 min", "1 h"]
    type_in(browser, "filter-adjusted_lift", "3")
    assert texts(browser, "td:first-child") == ["2", "3", "4"]
    type_in(browser, "filter-q_value", "1e-6")
    assert texts(browser, "td:first-child") == ["3", "4"]
    type_in(browser, "filter-median_delay", "1")
    assert (texts(browser, "#unit option:checked"), texts(browser, "td:first-child")) == (["days"], ["3"])
    assert len(texts(browser, "#scatter circle")) == 1


def test_the_cuts_of_a_pattern_can_share_a_row(page):
    browser = page(discovery_of(), sort="adjusted_lift")
    click(browser, "#group")
    assert texts(browser, "td:nth-child(8)") == ["5.00", "3.00"]
    assert texts(browser, "#matches") == ["4 of the 4 rules on this page, in 2 patterns"]
    click(browser, "td button")
    assert texts(browser, "td:nth-child(8)") == ["5.00", "4.00", "3.00"]


def test_sets_are_in_braces_on_the_page_and_in_a_notebook(page):
    result = rsc.load(ROOT / "tests/fixtures/format-2")
    browser = page(result, names={1: "tent"})
    assert texts(browser, "tr:nth-child(3) td span") == ["{tent, 4}", "3", "2", "{5, 7}"]
    assert "{1, 4}, 3 &rarr; 2, {5, 7}" in result._repr_html_()


def test_a_notebook_shows_the_evidence_of_a_discovery():
    assert "<td>3.00</td><td>4e-5</td><td>30 min</td>" in discovery_of()._repr_html_()


@pytest.mark.parametrize("convert", [lambda table: table, pa.Table.to_pandas])
def test_an_evaluation_keeps_its_names_and_unit_and_has_undefined_figures_last(page, convert):
    days = pa.array([0, 3], pa.int32()).cast(pa.date32())
    table = pa.table({"sequence": [1, 1], "order": days, "item": ["a", "c"], "utility": [1, 1]})
    browser = page(rsc.evaluate(result_of(item_names={"a": "Apple"}), convert(table), timing=True))
    assert texts(browser, "#headline") == ["4 rules, measured on 1 sequence."]
    expected = ["1", "Apple", "c", "2", "1", "100.0%", "1.00", "3 days", "3 days"]
    assert texts(browser, "tbody tr:first-child td") == expected
    for _ in range(2):
        click(browser, "th[data-key=lift] button")
        assert texts(browser, "td:nth-child(7)") == ["1.00", "-", "-", "-"]


def test_recommendations_can_be_searched_by_sequence(page):
    table = events_table([(77, 0, "a", 1), (88, 0, "e", 1)])
    browser = page(rsc.recommend(result_of(), table, k=1), names={"b": "Bread"})
    assert texts(browser, "td:nth-child(4)") == ["c", "Bread"]
    type_in(browser, "search", "88")
    assert texts(browser, "#matches") == ["1 of the 2 recommendations on this page"]


def test_each_kind_of_empty_table_says_why(page):
    table = events_table(PAPER_ROWS).to_pandas()
    for empty, words in [
        (discovery_of(0), "No rule was shown to beat chance"),
        (rsc.evaluate(result_of([]), table), "no rules to evaluate"),
        (rsc.recommend(result_of([]), table), "No rule proposes"),
    ]:
        assert words in page(empty).find_element("id", "nothing").text


def test_a_table_of_another_kind_is_refused_and_a_users_column_is_named(tmp_path):
    table = events_table(PAPER_ROWS)
    for wrong in (table, "rules", None):
        with pytest.raises(rsc.InputError, match=r"rsc\.evaluate or rsc\.recommend gave"):
            rsc.report(wrong, tmp_path / "page.html")
    with pytest.warns(rsc.RscWarning, match="did not make: note"):
        rsc.report(rsc.evaluate(result_of(), table.to_pandas()).assign(note="mine"), tmp_path / "page.html")
