"""Photograph the status page after simulated days: `python -m tests.sinks.screenshots FOLDER`.

docs/status-page.png is its desktop-light.png.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from pvedge.config.convert import convert
from pvedge.config.live import HttpOutput
from pvedge.config.loading import load_site
from pvedge.sinks.http.sink import HttpSink
from pvedge_sim.rig import unix_time
from tests.servers import free_port
from tests.sinks.browser import chromium
from tests.sinks.simulated import HOUSE, ROOFS, daemon_on, site_file

SCENARIO = replace(HOUSE, step=150)
NOW, DAYS = unix_time("2026-07-22T11:50:00"), 3
SCREENS = {"desktop": (1200, 700, 1.5), "phone": (390, 800, 2)}


class Photographer(HttpSink):
    def __init__(self, config, folder):
        self.port, self.folder = free_port(), folder
        super().__init__(config, convert({"listen": f"127.0.0.1:{self.port}"}, HttpOutput, folder), None)

    def publish(self, snapshot):
        super().publish(snapshot)
        if snapshot.time == NOW:
            photograph(f"http://127.0.0.1:{self.port}/", self.folder)


def photograph(address, folder):
    with chromium() as browser:
        for screen, (width, height, scale) in SCREENS.items():
            for scheme in ("light", "dark"):
                size = {"width": width, "height": height}
                page = browser.new_page(viewport=size, device_scale_factor=scale, color_scheme=scheme)
                page.goto(address)
                page.wait_for_selector("#arrays article")
                page.screenshot(path=folder / f"{screen}-{scheme}.png", full_page=True)
                page.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        path = site_file(Path(scratch), SCENARIO, ROOFS)
        sinks = [Photographer(load_site(path), Path(sys.argv[1]))]
        daemon = daemon_on(path, SCENARIO, ROOFS, NOW - DAYS * 86_400, DAYS + 0.1, sinks=sinks)
        daemon.run(ticks=round(DAYS * 86_400 / SCENARIO.step) + 1)
