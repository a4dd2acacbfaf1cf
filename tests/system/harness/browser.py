"""Chromium on a daemon's host, used as a visitor would use it."""
import json
import shutil

from selenium import webdriver
from selenium.webdriver.common.by import By

from .peregrine import HTTP_PORT
from .waiting import wait_for

DRIVER_PORT = 9515
DESKTOP, PHONE = (1280, 800), (390, 844)


class Browser(webdriver.Remote):
    """Its queries are single scripts, since the page may change between two commands."""

    def __init__(self, host):
        self.host = host
        self.site = f"http://127.0.0.1:{HTTP_PORT}/"
        process = host.spawn("env", f"HOME={host.folder}", "chromedriver", f"--port={DRIVER_PORT}")
        wait_for(lambda: "started successfully" in process.log.read_text(), timeout=60)
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        options.ignore_local_proxy_environment_variables()
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        for flag in ("headless", "no-sandbox", "no-proxy-server", "disable-gpu", "disable-dev-shm-usage",
                     "hide-scrollbars", f"user-data-dir={host.folder}/browser"):
            options.add_argument(f"--{flag}")
        super().__init__(f"http://127.0.0.1:{DRIVER_PORT}", options=options)
        self.command_executor._commands["devtools"] = ("POST", "/session/$sessionId/goog/cdp/execute")
        self.resize(*DESKTOP)

    def execute(self, *arguments):
        with self.host.entered():
            return super().execute(*arguments)

    def devtools(self, command, **parameters):
        return self.execute("devtools", {"cmd": command, "params": parameters})["value"]

    def resize(self, width, height):
        self.devtools("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1,
                      mobile=False)

    def prefer(self, color_scheme):
        self.devtools("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": color_scheme}])

    def settle(self):
        wait_for(lambda: not self.texts("main[aria-busy]"), timeout=120, interval=0.05)
        return self

    def visit(self, query=""):
        self.get(self.site + query)
        return self.settle()

    def query(self):
        return self.current_url.removeprefix(self.site)

    def find(self, selector):
        return self.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector):
        self.find(selector).click()
        return self.settle()

    def follow(self, link_text):
        self.find_element(By.PARTIAL_LINK_TEXT, link_text).click()
        return self.settle()

    def type(self, *keys):
        """Into whatever has the focus."""
        webdriver.ActionChains(self, duration=0).send_keys(*keys).perform()
        return self.settle()

    def search(self, text):
        self.find("#search").clear()
        self.find("#search").send_keys(text + "\n")
        return self.settle()

    def each(self, selector, expression):
        """The value of a JavaScript expression for each `node` that the selector finds."""
        return self.execute_script(
            f"return [...document.querySelectorAll({json.dumps(selector)})].map(node => {expression})")

    def texts(self, selector):
        """As they are rendered, with single spaces."""
        return [" ".join(text.split()) for text in self.each(selector, "node.innerText ?? node.textContent")]

    def text(self, selector="body"):
        return " ".join(self.texts(selector))

    def boxes(self, selector):
        return self.each(selector, "node.getBoundingClientRect().toJSON()")

    def fits_across(self, selector):
        width, = self.each("html", "node.clientWidth")
        boxes = self.boxes(selector)
        return boxes and all(0 <= box["left"] < box["right"] <= width for box in boxes)

    def is_in_view(self, selector):
        height, = self.each("html", "node.clientHeight")
        return self.fits_across(selector) and all(0 <= box["top"] < box["bottom"] <= height
                                                  for box in self.boxes(selector))

    def complaints(self):
        """Errors of scripts and of the content security policy. Requests that fail are the page's to show."""
        return [entry["message"] for entry in self.execute("getLog", {"type": "browser"})["value"]
                if entry["source"] != "network"]
