import re
import shutil

import pytest
from matplotlib.figure import Figure
from support import PAPERS, shared

from lotwise import figures

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("no Chromium is on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


def opened(browser, path):
    """The page at a phone's width, once it has loaded with no error and no request."""
    page, trouble = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda request: request.url.startswith(("data:", path.as_uri())) or trouble.append(request.url))
    page.goto(path.as_uri())
    assert not trouble
    return page


@pytest.mark.parametrize("name", ["exponential-backlog", "declining-horizon", "trade-credit", "linear-trend"])
def test_the_report_renders_offline(name, cli, browser, tmp_path):
    cli("report", name, "--out", "report.html")
    page = opened(browser, tmp_path / "report.html")
    drawn = page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).map(image => image.alt)")
    assert {"Stock over time", "The objective around the optimum", "Tornado chart"} <= set(drawn)
    assert len(drawn) == page.locator("img").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("math").count() >= 3
    assert not [text for text in page.locator("math").all_text_contents() if "\\" in text]
    assert ("Audit of the paper" in page.locator("h2").all_text_contents()) == (name in PAPERS)
    (tmp_path / "again.toml").write_text(page.locator("pre").inner_text())
    assert shared(str(tmp_path / "again.toml")).parameters == shared(name).parameters
    assert not re.search(r"our (copy|scan)|case\[", page.inner_text("body"), re.IGNORECASE)
    page.close()


def test_a_name_stays_text(cli, write):
    text = 'title = "<b>x</b><script>alert(1)</script>"\n' + cli("example", "eoq").stdout
    cli("report", write("p.toml", text), "--out", "report.html")
    html = write("p.toml", "").with_name("report.html").read_text()
    assert "<h1>&lt;b&gt;x&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "<script" not in html


def test_a_failure_leaves_an_existing_file_whole(cli, write, tmp_path, monkeypatch):
    assert "cannot write" in cli("report", "eoq", "--out", "missing/report.html", code=2).stderr
    old = write("report.html", "old")
    cli("report", "eoq", "--set", "holding=0", "--out", old, code=1)

    def full(path, text, encoding):
        path.write_bytes(text[:10].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(old), "write_text", full)
    assert "No space left" in cli("report", "eoq", "--out", old, code=2).stderr
    assert (old.read_text(), list(tmp_path.iterdir())) == ("old", [old])


def test_figures_draw_the_data_on_the_axes_given():
    problem = shared("power-demand")
    result, table = problem.solve(), problem.sensitivity()
    stock, curve, tornado, spider = Figure().subplots(4)
    assert figures.plot_stock(result, stock) is stock
    assert max(stock.lines[0].get_ydata()) == pytest.approx(result.values["max_stock"])
    times, costs = figures.plot_objective(result, curve).lines[0].get_data()
    assert costs[5] == pytest.approx(problem.evaluate(t1=times[5]).objective, rel=1e-5)
    assert figures.plot_tornado(table, tornado).get_yticklabels()[-1].get_text() == "setup cost $K_{0}$"
    assert len(figures.plot_spider(table, spider).lines) == len(problem.parameters)
    assert all(ax.get_xlabel() for ax in (stock, curve, tornado, spider))
    assert figures.plot_grid(problem.batch(grid={"h": [1, 2]})).get_xlabel() == "holding cost"
