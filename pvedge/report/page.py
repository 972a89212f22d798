"""The report as one HTML file, with the status page's styles and scripts inside it."""

import base64
import hashlib
import html
import json
import re
from datetime import date
from pathlib import Path
from string import Template

import numpy as np

from pvedge._version import __version__
from pvedge.journal.days import LEAST_LOSS
from pvedge.records.blocks import SLOT, Plain
from pvedge.records.sight import Doubt
from pvedge.report.study import Study
from pvedge.report.text import summary_lines
from pvedge.sinks import http
from pvedge.sinks.http.day import daylight
from pvedge.sinks.http.wording import CAUSES

_OWN, _SHARED = Path(__file__).with_name("assets"), Path(http.__file__).with_name("page")
_IMPORT = re.compile(r'(?<= from ")\./([\w.]+)(?=")')


def page_of(study: Study, summary: Plain) -> bytes:
    modules = json.dumps({"imports": _modules("report.js", {})})
    start = 'import "report.js";'
    hashes = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (modules, start))
    return (
        Template(_asset("report.html"))
        .substitute(
            name=html.escape(study.config.site.name),
            version=__version__,
            allowed=" ".join(f"'sha256-{one}'" for one in hashes),
            icon=_address("image/svg+xml", _asset("icon.svg")),
            styles="".join(map(_asset, ("page.css", "chart.css", "report.css"))),
            text=html.escape("\n".join([*summary_lines(summary), *summary["warnings"]])),
            data=json.dumps(_view(study, summary), separators=(",", ":")).replace("<", "\\u003c"),
            modules=modules,
            start=start,
        )
        .encode(errors="replace")
    )


def _asset(name: str) -> str:
    return ((_OWN if (_OWN / name).exists() else _SHARED) / name).read_text(encoding="utf-8")


def _address(kind: str, text: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"


def _modules(name: str, found: dict[str, str]) -> dict[str, str]:
    """A script and all that it imports, as an import map. Inside one file, imports cannot be relative."""
    if name not in found:
        found[name] = _address("text/javascript", _IMPORT.sub(r"\1", source := _asset(name)))
        for other in _IMPORT.findall(source):
            _modules(other, found)
    return found


def _doubt(doubt: Doubt | None) -> Plain | None:
    return {"kind": doubt.kind, "what": doubt.what, "remedy": doubt.remedy} if doubt else None


def _view(study: Study, summary: Plain) -> Plain:
    site, losses = (
        study.config.site,
        {date.fromordinal(int(n)): one for n, one in study.ranges.spans().items()},
    )
    days = []
    for day in study.days:
        (start, curve), loss = study.curves[day.date], losses.get(day.date)
        days.append(
            {
                "name": day.date.isoformat(),
                "available": round(day.site.energy_available),
                "lost": round(day.site.energy_curtailed),
                "low": loss and round(loss.low),
                "high": loss and loss.high and round(loss.high),
                "doubt": _doubt(day.site.doubt),
                "start": start,
                "daylight": daylight(site, start + 43_200),
                "curves": [[None if np.isnan(w) else round(w) for w in one.tolist()] for one in curve.T],
            }
        )
    causes = summary["curtailed_by_cause"].items()
    return summary | {
        "timezone": site.timezone,
        "step": SLOT,
        "each_day": days,
        "doubt": _doubt(study.whole.doubt),
        "doubted": study.whole.doubted,
        "causes": [CAUSES[cause] | {"lost": lost} for cause, lost in causes if lost >= LEAST_LOSS],
        "arrays": [
            (array.name, study.ranges.whole(place).energy) for place, array in enumerate(study.config.arrays)
        ],
    }
