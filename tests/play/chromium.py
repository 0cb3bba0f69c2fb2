"""Debian's Chromium, and the page as a user works it."""

import os

from needs import find
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --disable-dev-shm-usage"
)


def start_chromium(downloads):
    options = webdriver.ChromeOptions()
    options.binary_location = find("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(find("chromedriver")))


class Page:
    def __init__(self, driver, url):
        self.driver = driver
        self.look()
        driver.get(url)
        self.settle()

    def look(self, width=1280, height=800, scheme="light", scale=1):
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def until(self, ready):
        return WebDriverWait(self.driver, 60, 0.02).until(lambda driver: ready())

    def settle(self):
        self.until(lambda: self.all("main[aria-busy=false]"))

    def one(self, selector):
        return self.driver.find_element("css selector", selector)

    def all(self, selector):
        return self.driver.find_elements("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((found) => found.innerText)"
        return [" ".join(text.split()) for text in self.driver.execute_script(script, selector)]

    def click(self, selector):
        self.one(selector).click()
        self.settle()

    def press(self, *keys):
        self.driver.switch_to.active_element.send_keys(*keys)
        self.settle()

    def write(self, selector, text):
        """In place of what is there, and all at once, like a paste."""
        field = self.one(selector)
        self.driver.execute_script("arguments[0].closest('details')?.setAttribute('open', '')", field)
        field.send_keys(Keys.CONTROL, "a")
        self.driver.execute_cdp_cmd("Input.insertText", {"text": text})
        self.settle()

    def try_out(self, rules, url):
        self.write("#rules", rules)
        self.write("#urls input", url)
