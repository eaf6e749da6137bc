"""Times the clicks that find a blown-up label, from the click until the answer is painted.

    python3 -B tests/browser/time_clicks.py http://127.0.0.1:9470/ '' '{cluster="eu1"}'

Each further argument is a selector to start from.
"""

import statistics
import sys
from collections import defaultdict
from urllib.parse import urlencode

from chromium import SETTLED, Browser

ROUNDS = 5

TIMED = f"""
const report = arguments[1];
const start = arguments[0] ? performance.now() : 0;
if (arguments[0]) document.querySelector(arguments[0]).click();
(function () {{ {SETTLED} }})(() => report(performance.now() - start));
"""

# A column in the middle is the dearest: many series come before it, and many after.
CLICKS = {
    "a column in the middle": "a.column:nth-child(36)",
    "the latest column": "a.column:last-child",
    "the top label": "#new-labels .bar",
    "the top name": "#new-names .bar",
}


def main(url: str, selectors: list[str]) -> None:
    browser = Browser()
    try:
        for selector in selectors:
            times = defaultdict(list)
            for _ in range(ROUNDS):
                browser.call("/url", url="about:blank")
                browser.call("/url", url=f"{url}#{urlencode({'selector': selector})}")
                for step, css in {"opening the page": None, **CLICKS}.items():
                    times[step].append(browser.call("/execute/async", script=TIMED, args=[css]))
            print(f"{selector or 'all series'}: {browser.text('#verdict')}")
            for step, taken in times.items():
                print(f"  {step:24} median {statistics.median(taken):5.0f} ms, worst {max(taken):5.0f} ms")
    finally:
        browser.close()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
