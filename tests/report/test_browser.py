"""The report in Chromium: on a laptop, on a phone and on paper."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib
import pytest

from sklearn_itemimpute.report import write_report
from tests.report.pages import ITEMS, TRIAL, impute, trial

BROWSER = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed"),
]
matplotlib.use("agg")

MARKUP = "<img src=x onerror=alert(1)> & </table>"
# The report allows no script, so a page around it takes its measures.
MEASURING = """<iframe width="{width}" height="800" srcdoc="{page}"></iframe><pre></pre>
<script>
onload = () => {{
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  const isShown = (element) => element.checkVisibility();
  const found = {{
    bottom: page.querySelector("main").getBoundingClientRect().bottom,
    shownAtFirst: all("img").filter(isShown).length,
  }};
  all("summary").forEach((summary) => summary.click());
  found.images = all("img").map((image) => isShown(image) && image.naturalWidth > 0);
  found.overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  found.title = page.querySelector("h1").textContent;
  found.rows = all("tbody th").map((cell) => cell.textContent);
  found.fetched = frames[0].performance.getEntriesByType("resource").length;
  document.querySelector("pre").textContent = JSON.stringify(found);
}};
</script>"""


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(impute(trial(0.35), replace(TRIAL, scales={MARKUP: ITEMS})), path, title=MARKUP)
    return path


def browse(path, folder, option):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--no-sandbox"] * (os.name == "posix" and os.getuid() == 0)
    command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", option, path.as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.mark.parametrize(("width", "screens"), [(1280, 1), (360, 2)], ids=["laptop", "phone"])
def test_the_verdict_comes_first_and_the_rest_unfolds(report, tmp_path, width, screens):
    outer = tmp_path / "outer.html"
    page = html.escape(report.read_text(encoding="utf-8"))
    outer.write_text(MEASURING.format(width=width, page=page), encoding="utf-8")
    dom = browse(outer, tmp_path, "--dump-dom")
    found = json.loads(html.unescape(re.search("<pre>(.+?)</pre>", dom)[1]))
    assert found["bottom"] <= 800 * screens
    assert (found["shownAtFirst"], found["images"]) == (0, [True] * 7)
    assert (found["overflow"], found["fetched"]) == (0, 0)
    assert found["title"] == MARKUP
    assert f"time=post: {MARKUP}" in found["rows"]


@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="pdftotext is not installed")
def test_the_folded_parts_are_printed(report, tmp_path):
    browse(report, tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], text=True)
    assert "Rubin, D. B. (1987)" in text
    assert "The items of each scale" in text
