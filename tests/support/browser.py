"""Debian's Chromium, headless and off the network."""

import shutil
from contextlib import contextmanager

from tests.support.tools import require_tool

_FLAGS = (
    "--headless=new",
    "--no-sandbox",  # containers give it no user namespaces; it only opens the tests' own pages
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # for the operator's page
    "--window-size=1300,1000",
)


@contextmanager
def chromium():
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require_tool(browser and driver, "chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = browser
    for flag in _FLAGS:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # With the driver's path given, Selenium looks nothing up and downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def load(session, path):
    """Open a report and wait until its images are drawn."""
    from selenium.webdriver.support.wait import WebDriverWait

    session.get(path.absolute().as_uri())
    WebDriverWait(session, 60, 0.05).until(lambda _: not session.find_elements("id", "status"))
