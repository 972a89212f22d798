"""Shows a dashboard as Grafana would: the queries on a real InfluxDB, and the rest in Grafana's own library.

Grafana's server is not here. Its filling in of variables, and its frames, are rebuilt from its manual.
"""

import json
import os
import re
import subprocess
from collections import defaultdict
from pathlib import Path

from deploy.grafana.source.dashboards import FOLDER
from tests.servers import need, need_consumer

DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}
DASHBOARD_ZONE, VIEWER_ZONE = "Europe/Zurich", "America/New_York"


class View:
    """One dashboard at the Unix time `now`, with the first choice or the default of each variable."""

    def __init__(self, influx, name, now):
        self._influx, self._dashboard, self._now = influx, DASHBOARDS[name], now
        self.panels = [panel for panel in self._dashboard["panels"] if panel["type"] != "row"]
        self.offered, self._patterns = {}, {}
        for variable in self._dashboard["templating"]["list"][1:]:
            offered = [row["value"] for row in self._query(variable["query"], {})]
            chosen = variable.get("current", {}).get("value", offered[0])
            assert chosen in [*offered, "$__all"]
            escaped = re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", chosen)
            self.offered[variable["name"]] = offered
            self._patterns[variable["name"]] = variable["allValue"] if chosen == "$__all" else escaped

    def panel(self, title):
        (panel,) = [panel for panel in self.panels if panel["title"] == title]
        return panel

    def rows(self, title, target=0):
        panel = self.panel(title)
        return self._query(panel["targets"][target]["query"], panel)

    def frames(self, panel):
        """One frame for a query in table form, and else one for each column of each series."""
        frames = []
        for target in panel["targets"]:
            rows = self._query(target["query"], panel)
            if target["resultFormat"] == "table":
                names = sorted(rows[0], key=lambda name: name != "time")
                frames.append({"fields": [_field(name, rows) for name in names]})
                continue
            tags = re.findall(r"\$tag_(\w+)", target["alias"])
            series = defaultdict(list)
            for row in rows:
                series[tuple(row.pop(tag) for tag in tags)].append(row)
            for values, part in series.items():
                for column in [name for name in part[0] if name != "time"]:
                    title = target["alias"].replace("$col", column)
                    for tag, value in zip(tags, values, strict=True):
                        title = title.replace(f"$tag_{tag}", value)
                    field = _field(column, part) | {"name": "Value", "config": {"displayNameFromDS": title}}
                    frames.append({"name": title, "fields": [_field("time", part), field]})
        return frames

    def _query(self, query, panel):
        span = self._dashboard["time"]
        start, end = self._moment(panel.get("timeFrom", span["from"])), self._moment(span["to"])
        end += 86_399 * span["to"].endswith("/d")  # The end of a span is rounded up.
        macros = {
            "$timeFilter": f"time >= {start:.0f}000ms and time <= {end:.0f}000ms",
            "$__interval": f"{max((end - start) // 800, 10):.0f}s",
            "${__timezone}": DASHBOARD_ZONE,
            "now()": f"{self._now:.0f}000ms",
        } | {f"${{{name}:regex}}": pattern for name, pattern in self._patterns.items()}
        for macro, text in macros.items():
            query = query.replace(macro, text)
        rows = self._influx.query(query)
        assert rows, query
        return rows

    def _moment(self, text):
        """One of Grafana's relative times, with days in UTC and months of 30 days."""
        seconds = {"h": 3600, "d": 86_400, "M": 30 * 86_400}
        text = text if text.startswith("now") else f"now-{text}"
        count, unit, floored = re.fullmatch(r"now(?:([-+]\d+)(\w))?(/\w)?", text).groups()
        time = self._now + (int(count) * seconds[unit] if count else 0)
        return time // 86_400 * 86_400 if floored else time


def _field(name, rows):
    values = [row[name] for row in rows]
    if name == "time":
        return {"name": "Time", "type": "time", "values": values}
    kind = "string" if any(isinstance(value, str) for value in values) else "number"
    return {"name": name, "type": kind, "values": values}


def draw(panels):
    """For each view and panel of it, what `panels.cjs` makes of its data."""
    modules = need_consumer("grafana") / "node_modules"
    requests = [
        {"panel": panel, "frames": view.frames(panel), "zone": DASHBOARD_ZONE} for view, panel in panels
    ]
    done = subprocess.run(
        [need("node"), Path(__file__).with_name("panels.cjs")],
        input=json.dumps(requests),
        env=os.environ | {"NODE_PATH": str(modules), "TZ": VIEWER_ZONE},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout)


def columns(drawn):
    return {field["name"]: field["values"] for field in drawn["fields"]}
