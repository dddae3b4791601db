"""The report and the live view in headless Chromium."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from relight.reporting import live
from relight.reporting.live import LiveView
from tests.support.report import ODD, village
from tests.support.world import run

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
PATIENCE_MS = 30_000


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip(f"needs one of {', '.join(BROWSERS)} on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable, args=QUIET)


@contextmanager
def opened(browser, url):
    """A page that must log no error and ask for nothing but itself."""
    with browser.new_context(reduced_motion="reduce") as context:
        page, problems = context.new_page(), []

        def screen(route):
            if route.request.url.startswith(url):
                route.continue_()
            else:
                problems.append(route.request.url)
                route.abort()

        page.route("**/*", screen)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.goto(url)
        yield page
        assert problems == []


def part(page, name):
    return page.locator(f'[data-part="{name}"]')


def assert_the_slider_moves_the_tie_and_the_truck(page):
    tie, truck = page.locator(".map .switch").first, page.locator(".truck")
    places = []
    for time_s, state in ((0, "closing"), (1000, "closed"), (1300, "closed"), (2000, "closed")):
        part(page, "slider").fill(str(time_s))
        expect(tie).to_have_class(f"switch {state}")
        places.append(truck.get_attribute("transform"))
    assert len(set(places)) == 4
    assert places[-1] == page.locator(".site").get_attribute("transform")
    expect(part(page, "clock")).to_have_text("10:33:20")
    expect(part(page, "restored")).to_have_text("100%")


def test_the_report(browser, odd_run):
    with opened(browser, (odd_run.folder / "report.html").as_uri()) as page:
        assert_the_slider_moves_the_tie_and_the_truck(page)
        colours = page.locator(".bus").evaluate_all("all => all.map(bus => bus.style.color)")
        assert colours[0] == colours[2] != colours[1]  # Only the second bus is the SOP's island.
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

        page.locator(".bus").nth(1).hover()
        expect(page.locator("#tooltip strong")).to_have_text(f"Bus {ODD['bus']}")

        page.get_by_role("link", name="10:10").first.click()
        expect(part(page, "restored")).to_have_text("66.7%")
        part(page, "back").click()
        expect(part(page, "clock")).to_have_text("10:00:30")

        whole_grid = part(page, "grid").get_attribute("viewBox")
        page.get_by_label("Zoom in").first.click()
        expect(part(page, "grid")).not_to_have_attribute("viewBox", whole_grid)

        part(page, "slider").fill("3550")
        part(page, "play").click()
        expect(part(page, "clock")).to_have_text("11:00:00")
        expect(part(page, "play")).to_have_attribute("aria-pressed", "false")


def test_the_live_view(browser, monkeypatch):
    monkeypatch.setattr(live, "FAREWELL_S", PATIENCE_MS / 1000)
    study, script = village(**ODD)
    frames = run(study, script).frames
    with ExitStack() as running, ThreadPoolExecutor() as elsewhere:
        view = running.enter_context(LiveView(study))
        with opened(browser, view.url) as page:
            expect(part(page, "status")).to_have_text("Live")
            view.on_frame(replace(frames[0], thinking_s=2.5))
            expect(part(page, "restored")).to_have_text("0%")
            expect(part(page, "controller-lag")).to_have_text("2.5 s")

            for frame in frames[1:]:
                view.on_frame(frame)
            elsewhere.submit(running.close)  # It waits for the page, which this thread drives.
            expect(part(page, "status")).to_have_text("Ended")
            expect(part(page, "clock")).to_have_text("11:00:00")
            assert_the_slider_moves_the_tie_and_the_truck(page)
