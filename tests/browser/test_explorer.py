"""Uses the explorer in headless Chromium, as a person would.

    cargo build && python3 -B -m unittest discover tests/browser

With SCREENSHOTS set to a folder, each test leaves its last screen there.
"""

import os
import time
import unittest
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

from chromium import DOWN, ENTER, ESCAPE, LEFT, SHIFT, TAB, UP, Browser, wait_for
from servers import Labeldex, start_cluster, start_proxy

NOW = int(time.time()) // 3600
VIEWS = ["", "series", "plan", "storage"]

# `session` blew up 30 hours ago, and `user` within the last hour. `pod` has more values than both.
SERIES = [
    *(f"up,job=job{n % 4},pod=pod{n} v=1 {NOW - 48}" for n in range(300)),
    *(f"logins,job=job1,session=s{n} v=1 {NOW - 30}" for n in range(100)),
    *(f"up,job=job{n % 4},pod=pod{n} v=1 {NOW - 20}" for n in range(300, 550)),
    *(f"http_requests,job=job2,user=u{n} v=1 {NOW}" for n in range(50)),
]

TOKENS = """
admin-token = "root-secret"
tokens = [{ secret = "shop-secret", roles = ["read"], tenants = ["shop"] }]
"""

MARKUP = "<img/src=x/onerror=alert(1)>"
OVERRIDE = 'a\u202eb\x1b"c'


class ExplorerTest(unittest.TestCase):
    browser: Browser
    server: Labeldex

    @classmethod
    def setUpClass(cls) -> None:
        cls.server = Labeldex(cls.enterClassContext(ExitStack()))
        cls.server.write(SERIES)
        odd = [f"{MARKUP},<b>={OVERRIDE},long={'x' * 5000} v=1 {NOW}", f"plain,a.b=c.d v=1 {NOW}"]
        cls.server.write(odd, tenant="größe")
        cls.browser = Browser()
        cls.addClassCleanup(cls.browser.close)

    def setUp(self) -> None:
        self.cleanup = self.enterContext(ExitStack())
        self.browser.resize(1280, 900)
        self.browser.prefer("light")

    def tearDown(self) -> None:
        if folder := os.environ.get("SCREENSHOTS"):
            self.browser.screenshot(Path(folder) / f"{self._testMethodName}.png")
        # Tests provoke refused requests. Anything else is a fault or a breach of the policy.
        self.assertEqual([e for e in self.browser.console() if e["source"] != "network"], [])

    def open(self, url: str = "", **state: str) -> None:
        self.browser.open(f"{url or self.server.url}#{urlencode(state)}")

    def selector(self) -> str:
        return str(self.browser.evaluate("document.getElementById('selector').value"))

    def assert_shows(self, selector: str, series: int) -> None:
        self.assertEqual(self.selector(), selector)
        self.assertEqual(self.browser.text("#announcement"), f"{series} series")

    def await_suggestions(self, expected: list[str]) -> None:
        wait_for(str(expected), lambda: self.browser.texts("#suggestions .text") == expected)

    def test_three_clicks_lead_from_a_spike_to_its_label_and_source(self) -> None:
        self.open()
        verdict = "user gained the most values: 50, in the newest 70 series."
        self.assertEqual(self.browser.text("#verdict"), verdict)
        self.assertEqual(self.browser.text("#all-labels .text"), "pod")
        self.browser.click('a.column[aria-label^="100 series"]')
        self.assertIn("session gained the most values: 100", self.browser.text("#verdict"))
        asked = self.browser.evaluate("performance.getEntriesByType('resource').map((r) => r.name)")
        self.assertEqual(sum(url.endswith("/timeline") for url in asked), 1)
        self.browser.click("#new-labels .bar", "session")
        self.assert_shows('{session!=""}', 100)
        self.assertEqual(self.browser.texts("#all-values .bar .text")[:2], ["s0", "s1"])
        self.assertEqual(self.browser.texts("#new-names .text"), ["logins"])
        self.browser.click("#new-pairs .bar", "job=job1")
        self.assert_shows('{session!="", job="job1"}', 100)

    def test_the_url_holds_the_state_through_back_forward_and_reload(self) -> None:
        self.open(selector="up or logins")
        self.browser.click("#all-pairs .bar", "job=job1")
        narrower = '{job="job1"} and (up or logins)'
        self.assert_shows(narrower, 238)
        self.browser.navigate("back")
        self.assert_shows("up or logins", 650)
        self.browser.navigate("forward")
        self.browser.navigate("refresh")
        self.assert_shows(narrower, 238)
        self.browser.click("#all-names .bar", "logins")
        self.browser.click(".chip", " or ")
        self.assert_shows('logins{job="job1"}', 100)

    def test_pages_cover_every_series_once(self) -> None:
        self.open(view="series", selector='up{job="job0"}')
        pods = []
        for note in ["1 to 50", "51 to 100", "101 to 138", None]:
            if note:
                self.assertEqual(self.browser.text("#series header p"), note)
                pods += self.browser.texts(".series .pair:last-child")
            self.browser.press("n")
        self.assertEqual(pods, sorted(f"pod=pod{n}" for n in range(0, 550, 4)))
        self.browser.click("#series a.button", "Previous")
        self.assertEqual(self.browser.text("#series header p"), "51 to 100")
        self.browser.click(".series .pair", pods[50])
        self.assertEqual(self.browser.text("#series h2"), "1 series")

    def test_a_selector_is_completed_from_the_keyboard(self) -> None:
        self.open()
        self.browser.press("/REQ")
        self.await_suggestions(["http_requests"])
        self.browser.press(TAB + "{")
        self.await_suggestions(["job", "user"])
        self.browser.press(UP + ENTER + "u4")
        self.await_suggestions(["u4", *(f"u4{n}" for n in range(10))])
        self.browser.press(DOWN + DOWN + ENTER + ",j")
        self.await_suggestions(["job"])
        self.browser.press(TAB)
        self.await_suggestions(["job2"])
        self.browser.click("#suggestions li")
        self.browser.press(ENTER)
        self.assert_shows('http_requests{user="u40",job="job2"}', 1)

    def test_completions_are_quoted_as_their_place_needs(self) -> None:
        self.open(tenant="größe")
        self.browser.press('/{"a.b"=~"c')
        self.await_suggestions(["c.d"])
        self.browser.press(TAB + ENTER)
        self.assert_shows(r'{"a.b"=~"c\\.d"}', 1)

    def test_typing_goes_over_what_a_completion_closed(self) -> None:
        self.open()
        self.browser.press("/up{po")
        self.await_suggestions(["pod"])
        self.browser.press(TAB + 'pod7"}' + ENTER)
        self.assert_shows('up{pod="pod7"}', 1)

    def test_charts_and_views_work_without_a_mouse(self) -> None:
        self.open()
        self.browser.evaluate("document.querySelector('#timeline .choices a:last-child').focus()")
        self.browser.press(TAB + LEFT + ENTER)
        self.assertIn("pod gained the most values: 250", self.browser.text("#verdict"))
        self.browser.press(LEFT)
        self.browser.press(ENTER, holding=SHIFT)
        self.assertIn("in the 350 series first seen", self.browser.text("#verdict"))
        self.browser.press(TAB * 6 + DOWN + ENTER)
        self.assert_shows('{session!=""}', 100)
        self.browser.press("?3")
        self.assertEqual(self.browser.texts("dialog h2"), ["Keys", "Selectors"])
        self.browser.press(ESCAPE + "2")
        self.assertEqual(self.browser.text("#series h2"), "100 series")

    def test_the_range_and_the_share_of_new_series_can_be_chosen(self) -> None:
        self.open()
        self.browser.click("#timeline .choices a", "1d")
        self.assertIn("after 400 earlier series", self.browser.text("#timeline header p"))
        self.browser.click(".choices a", "Newest 50%")
        self.assertIn("pod gained the most values: 250", self.browser.text("#verdict"))
        self.browser.click(".choices a", "Top 25")
        self.assertEqual(len(self.browser.texts("#all-pairs .bar")), 25)

    def test_the_plan_shows_each_step(self) -> None:
        self.open(view="plan", selector='up{job="job0"}')
        self.assertRegex(self.browser.text(".figures dd"), r"^138in ")
        steps = self.browser.texts(".steps .text")
        self.assertEqual(sorted(steps), ['__name__="up"', 'job="job0"'])
        self.assertEqual(self.browser.texts(".steps td.number")[-1], "138")

    def test_storage_shows_the_segments(self) -> None:
        self.server.request("POST", "/api/v1/admin/tsdb/clean_tombstones", b"", {})
        self.open(view="storage", selector="logins")
        self.assertEqual(self.browser.texts("#parts td.number")[:3], ["702", "100", "0"])
        self.assertEqual(self.browser.texts(".badge"), ["Idle", "Single node"])

    def test_label_text_is_only_ever_text(self) -> None:
        self.open()
        self.browser.click("#tenant option", "größe")
        self.browser.click("#all-pairs .bar", r'<b>=a\u202eb\u001b"c')
        self.assert_shows(r'{"<b>"="a\u202eb\u001b\"c"}', 1)
        self.browser.click("#all-names .bar", MARKUP)
        for key in "4312":
            self.browser.press(key)
            self.assertEqual(self.browser.texts("main :is(img, b), .terms :is(img, b)"), [])
            self.assertNotRegex(self.browser.text("body"), "[\u202e\x1b]")
        self.assertEqual(self.browser.text(".series .name"), MARKUP)
        with self.assertRaisesRegex(RuntimeError, "TrustedHTML"):
            self.browser.evaluate("document.body.innerHTML = '<b>'")
        self.browser.console()

    def test_a_fault_in_the_selector_is_pointed_at(self) -> None:
        self.open()
        self.browser.press("/up{job=api}" + ENTER)
        fault = "Column 8: expected a value in quotes, found `api`"
        self.assertEqual(self.browser.text("#selector-fault"), fault)
        self.assertEqual(self.browser.evaluate("document.activeElement.selectionStart"), 7)

    def test_empty_answers_say_what_to_do(self) -> None:
        self.open(selector="absent")
        self.assertEqual(self.browser.text(".notice h2"), "No series match")
        self.browser.click(".notice a", "Show all series")
        self.assert_shows("", 700)
        self.open(tenant="nobody")
        self.assertEqual(self.browser.text(".notice h2"), "This tenant has no series")

    def test_a_new_server_fills_and_then_goes_away(self) -> None:
        server = Labeldex(self.cleanup)
        for view in VIEWS:
            self.open(server.url, view=view)
            self.assertEqual(self.browser.texts(".notice.error"), [])
        server.write(SERIES[:1])
        self.browser.press("1")
        self.assert_shows("", 1)
        server.stop()
        self.browser.press("r")
        self.assertEqual(self.browser.text(".notice h2"), "The server does not answer")

    def test_a_token_opens_its_tenants_behind_a_prefix_and_stays_out_of_urls(self) -> None:
        server = Labeldex(self.cleanup, TOKENS)
        for tenant in ["hidden", "shop"]:
            server.write(SERIES[:5], tenant, "root-secret")
        paths: list[str] = []
        url = start_proxy(self.cleanup, server, "/tools/index", paths)
        self.open(url)
        self.browser.press("wrong" + ENTER)
        self.assertEqual(self.browser.text("#token-fault"), "The server does not know this token.")
        self.browser.press("shop-secret" + ENTER)
        self.browser.text("#verdict")
        self.browser.navigate("refresh")
        self.assert_shows("", 5)
        self.assertEqual(self.browser.evaluate("document.getElementById('tenant').textContent"), "shop")
        self.assertNotIn("secret", self.browser.evaluate("location.href") + "".join(paths))
        self.assertEqual([path for path in paths if not path.startswith("/tools/index/")], [])
        self.open(url, tenant="hidden")
        self.assertIn("lacks the read role", self.browser.text(".notice p"))
        self.browser.click("#token-button")
        self.browser.click("#token-forget")
        self.assertEqual(self.browser.text(".notice h2"), "A token is needed")

    def test_a_node_without_a_majority_offers_its_own_copy(self) -> None:
        first, *others = start_cluster(self.cleanup)
        others[0].write(SERIES[:5])
        self.open(first.url)
        self.assert_shows("", 5)
        self.browser.press("4")
        self.assertEqual(sorted(self.browser.texts("#cluster td .badge")), ["leader", "voter", "voter"])
        for node in others:
            node.stop()
        self.browser.press("1")
        self.assertEqual(self.browser.text(".notice h2"), "The server cannot answer now")
        self.browser.click(".notice a", "own copy")
        self.assert_shows("", 5)
        self.assertIn("may lack the latest writes", self.browser.text(".banner"))
        self.browser.press("4")
        self.assertEqual(self.browser.text("#cluster header .badge"), "Not ready")

    def test_the_theme_follows_the_system_until_one_is_chosen(self) -> None:
        def is_dark() -> bool:
            colour = self.browser.evaluate("getComputedStyle(document.body).backgroundColor")
            return int(colour.removeprefix("rgb(").split(",")[0]) < 128

        self.open()
        self.assertFalse(is_dark())
        self.browser.prefer("dark")
        wait_for("the dark theme", is_dark)
        self.browser.click("#theme-button", "Light")
        self.browser.navigate("refresh")
        self.assertFalse(is_dark())
        self.browser.click("#theme-button", "Dark")
        self.assertTrue(is_dark())

    def test_a_narrow_window_needs_no_sideways_scrolling(self) -> None:
        self.browser.resize(360, 800)
        for state in [{"tenant": "größe", "selector": f'{{long="{"x" * 5000}"}}'}, {}]:
            for view in reversed(VIEWS):
                self.open(view=view, **state)
                spare = "document.documentElement.clientWidth - document.documentElement.scrollWidth"
                self.assertEqual(self.browser.evaluate(spare), 0, view)
