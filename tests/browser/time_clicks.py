"""Times the clicks that find a blown-up label, from the click until the answer is painted.

    python3 -B tests/browser/time_clicks.py http://127.0.0.1:9470/

It prints each step's name and milliseconds as JSON. `labeldex-bench explorer` runs it.
"""

import json
import sys
from collections import defaultdict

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


def main(url: str) -> None:
    browser = Browser()
    try:
        times = defaultdict(list)
        for _ in range(ROUNDS):
            browser.call("/url", url="about:blank")
            browser.call("/url", url=url)
            for step, css in {"opening the page": None, **CLICKS}.items():
                times[step].append(browser.call("/execute/async", script=TIMED, args=[css]))
        print(json.dumps(list(times.items())))
    finally:
        browser.close()


if __name__ == "__main__":
    main(sys.argv[1])
