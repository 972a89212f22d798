"""What `pvedge status` and the log tell."""

import errno
import json
import logging
import socket
from unittest.mock import patch

import pytest

from pvedge.daemon.health import ProblemLog
from pvedge.daemon.status import status_of
from pvedge.daemon.status_server import StatusServer
from pvedge.engine import Engine
from pvedge.records.snapshot import Problem, Progress
from tests.daemon.plant import MORNING, Bench, Inverter, write_site


def told(pvedge, site, *options, start=MORNING):
    """What the command prints after a daemon's second tick."""
    said = []
    with patch("time.time", return_value=start + 10):
        Bench(site, start).run(2, {2: lambda: said.append(pvedge("status", site, *options).stdout)})
    return said[0]


@pytest.mark.parametrize(
    ("progress", "lines"),
    [
        (
            Progress((), "an hour of unrestricted sun", False, False),
            [
                "  Known: nothing yet.",
                "  Waiting for an hour of unrestricted sun.",
                "  Headroom cannot be trusted yet.",
                "pvedge cannot see curtailment of roof, so loss may go uncounted.",
            ],
        ),
        (
            Progress(("its size, 4.2 kW", "its curve"), None, True, True),
            ["  Known: its size, 4.2 kW; its curve.", "  Headroom can be trusted.", "Nothing is wrong."],
        ),
    ],
)
def test_status_tells_how_far_learning_has_got(tmp_path, pvedge, monkeypatch, progress, lines):
    monkeypatch.setattr(Engine, "progress", lambda _: {"roof": progress})
    said = told(pvedge, write_site(tmp_path)).splitlines()
    assert said[said.index("Learning of roof:") + 1 :][: len(lines) - 1] == lines[:-1]
    assert said[-1] == lines[-1]
    assert ("Nothing is wrong." in said) == progress.sees_curtailment


def test_an_array_with_no_reading_is_not_called_trusted(tmp_path, pvedge, monkeypatch):
    monkeypatch.setattr(Engine, "progress", lambda _: {"roof": Progress((), None, True, True)})
    monkeypatch.setattr(Inverter, "read", lambda _: {})
    said = told(pvedge, write_site(tmp_path))
    assert "Headroom cannot be trusted yet." in said
    assert "cannot see curtailment of roof" in said


def test_the_engines_progress_reaches_scripts(tmp_path, pvedge):
    progress = json.loads(told(pvedge, write_site(tmp_path), "--json"))["progress"]["roof"]
    assert progress["waiting_for"]
    assert progress.keys() == {"known", "waiting_for", "sees_curtailment", "headroom_trusted"}


def test_status_is_still_answered_after_a_failed_accept(tmp_path, monkeypatch):
    accept, failures = socket.socket.accept, [OSError(errno.EMFILE, "Too many open files")]

    def failing(listener):
        if failures:
            raise failures.pop()
        return accept(listener)

    monkeypatch.setattr(socket.socket, "accept", failing)
    server = StatusServer(tmp_path, lambda: {"interval": 7})
    server.start()
    try:
        assert (status_of(tmp_path, 0.0).get("interval"), failures) == (7, [])
    finally:
        server.stop()


def test_each_problem_of_a_subject_is_logged_once_whatever_its_numbers(caplog):
    def roof(what):
        return Problem("array roof", what, "Look.")

    problems = ProblemLog()
    with caplog.at_level(logging.INFO, "pvedge"):
        for texts in (
            ["It is 9 % low."],
            ["It is 10.5 % low.", "Its probe is loose."],
            ["Its probe is loose."],
            [],
        ):
            problems.update([roof(text) for text in texts], [])
    assert caplog.messages == [
        "array roof: It is 9 % low. Look.",
        "array roof: Its probe is loose. Look.",
        "array roof: this is over: It is 10.5 % low.",
        "array roof: no longer a problem",
    ]
