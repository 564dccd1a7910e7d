import csv
import io
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from support import sweep
from synthetic import fabricate

import ncpl
from ncpl.commands import full_report
from ncpl.report.tables import csv_markdown, latex

NASTY = "=<img src=x onerror=document.title=1>$\\input{a}&_%"


def test_users_text_stays_text_in_csv_and_latex():
    table = pd.DataFrame({"name": [NASTY, "[κ]"], "score": [-1.5, 2]})
    assert list(csv.reader(io.StringIO(csv_markdown.to_csv(table))))[1] == [f"'{NASTY}", "-1.5"]
    row = next(line for line in latex.table(table).splitlines() if "img" in line)
    assert "\\input" not in row
    assert (row.count("&"), row.count("\\&"), row.count("\\%"), row.count("\\$")) == (2, 1, 1, 1)
    assert latex.table(table).isascii()


@pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("CI"), reason="needs chromium"
)
def test_the_page_works_offline_in_a_browser(command, store, tmp_path):
    fabricate(
        store,
        ["optimizer=agda,smoothed_agda", "seeds=fresh"],
        lambda c: -1 - 9 * ("p" in c["optimizer"]),
    )
    named = [f"{key}='{NASTY}'" for key in ("problem.name", "optimizer.name")]
    sweep(
        store,
        "problem=sine",
        *named,
        f"wandb.tags=['{NASTY}']",
        "optimizer.tau1=0.01,9",
        "steps=30",
    )
    assert command("report", "--store", store, "--out", tmp_path)[0] == 0
    assert pd.read_csv(tmp_path / "claims.csv")["verdict"][0] == "holds"
    assert "holds" in (tmp_path / "claims.tex").read_text()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, requests, errors = browser.new_context(offline=True).new_page(), [], []
        page.set_default_timeout(180_000)  # The machine may be busy.
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "index.html").as_uri())
        assert page.locator("h2").first.inner_text() == "Claims"
        assert page.locator("#claims .verdict").first.inner_text() == "holds"
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [1400] * 5

        page.fill("input[data-table=runs]", "onerror diverged")
        assert page.locator("#runs tbody tr:visible td").nth(1).inner_text() == NASTY
        assert page.inner_text("#runs-count") == "1 of 42 rows"
        page.fill("input[data-table=runs]", "wgan")
        firsts = []
        for _ in range(2):
            page.click("#runs th:has-text('score')")
            firsts.append(page.locator("#runs tbody tr:visible td").nth(8).inner_text())
        assert firsts == ["−10.00", "−1.00"]
        assert page.title() == "ncpl report"
        assert not errors
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_a_users_report_opens_with_its_own_runs_and_has_no_empty_section(store, tmp_path):
    words = ["problem=rank_deficient", "problem.kappa=100,2,10", "optimizer=gda", "seed=0,1"]
    fabricate(store, words, lambda config: -1 - 2 * config["seed"])
    report = full_report(ncpl.load_runs(store))
    page = report.write(tmp_path).read_text("utf-8")
    assert re.findall("<h2[^>]*>(.*)</h2>", page) == ["Leaderboard", "Runs", "Provenance"]
    assert page.index('id="contents"') < page.index("<h2")
    assert "experiment=" not in page
    assert [board.variant for board in report.boards] == ["κ=2", "κ=10", "κ=100"]
    table = (tmp_path / "leaderboard.tex").read_text()
    assert (table.count(r"\toprule"), table.count(r"$0.051 \pm 0.070$")) == (3, 3)
    assert r"{\ensuremath{\tau}}\ensuremath{_{1}}=0.02" in table


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_figures_are_forked_from_one_thread_and_never_from_more():
    script = """
import threading
from ncpl.report import forking
forking.start_no_threads()
import pyarrow, scipy.linalg
print(forking.can_fork())
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(forking.can_fork())
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"True", b"False"]
