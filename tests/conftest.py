import asyncio
import os
import selectors
import shutil
import tempfile

import pytest
from aiohttp import web
from hypothesis import HealthCheck, settings

from asyncjunta.core import clock

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def failed_if_skipped_in_ci(report):
    """CI installs all that the tests need, so a skip there would only hide a test."""
    if report.skipped and "CI" in os.environ and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """A wholly slow file may skip itself for want of a package, but only among the quick tests."""
    report = yield
    is_quick_run = collector.config.option.markexpr == "not slow"
    return report if is_quick_run else failed_if_skipped_in_ci(report)


@pytest.fixture
async def serve():
    """Serve a handler on a free loopback port, at every path. Returns the server's origin."""
    runners = []

    async def start(handler, tls=None):
        app = web.Application(client_max_size=2**26)
        app.router.add_route("*", "/{path:.*}", handler)
        runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.1)
        await runner.setup()
        runners.append(runner)
        await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
        return f"{'https' if tls else 'http'}://127.0.0.1:{runner.addresses[0][1]}"

    yield start
    for runner in runners:
        await runner.cleanup()


@pytest.fixture
def no_backoff(monkeypatch):
    """The gate's clock skips every wait. Timeouts, deadlines and other processes keep real time."""
    now, skipped = clock.now, 0.0

    async def skip(seconds):
        nonlocal skipped
        due = clock.now() + seconds
        await asyncio.sleep(0)
        skipped += max(0, due - clock.now())

    monkeypatch.setattr(clock, "now", lambda: now() + skipped)
    monkeypatch.setattr(clock, "sleep", skip)


@pytest.fixture
async def virtual_time(monkeypatch):
    """The loop's time stands still while there is work, and then jumps to the next timer. So the
    box must be on this loop, as those of `serve` are. Returns the clock, which starts at 0."""
    loop, select = asyncio.get_running_loop(), selectors.DefaultSelector.select
    start = now = loop.time()

    def jump(selector, timeout=None):
        nonlocal now
        now += 1e-6
        if not timeout:
            return select(selector, timeout)
        # Bytes that are on their way through loopback get a moment to arrive.
        if not (ready := select(selector, 0.02 if timeout > 3 else 0)):
            now += timeout
        return ready

    monkeypatch.setattr(loop, "time", lambda: now)
    monkeypatch.setattr(selectors.DefaultSelector, "select", jump)
    return lambda: now - start


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder in which this test's scratch folders are made."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


QUIET = ["gpu", "quic", "background-networking", "component-update", "sync", "dev-shm-usage"]


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver  # Only the slow tests need it installed.

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for argument in ["--headless", "--no-first-run", *(f"--disable-{each}" for each in QUIET)]:
        options.add_argument(argument)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def visit(browser, tmp_path):
    def open_page(html, width=1200):
        (tmp_path / "page.html").write_text(html, encoding="utf-8")
        size = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.get((tmp_path / "page.html").as_uri())
        return lambda selector: browser.find_elements("css selector", selector)

    return open_page
