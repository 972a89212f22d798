"""A real scheduler and two workers, each a process of its own on loopback."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd
import pytest

from pvedge.fleet import runners
from tests.servers import free_port, wait_for

distributed = pytest.importorskip("distributed")


def start(stack, folder, program, *flags):
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1", *flags]
    command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    log = stack.enter_context((folder / "log").open("ab"))
    process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=log, stderr=log))
    stack.callback(process.kill)
    return process


def test_a_worker_killed_in_mid_site_loses_nothing(pvedge, make_site, tmp_path):
    sites, port = tmp_path / "sites", free_port()
    address = f"tcp://127.0.0.1:{port}"
    for number in range(6):
        make_site(sites, f"s{number}", 1000 * (number + 1), days=1)
    (sites / "s5/meter.csv").write_text("")
    # Whichever worker takes s0 waits at this pipe, so that it is certainly at work when it is killed.
    text = (gate := sites / "s0/meter.csv").read_text()
    gate.unlink()
    os.mkfifo(gate)
    rows = (f"s{number},sites/s{number}/site.yaml,sites/s{number}/meter.csv\n" for number in range(6))
    (table := tmp_path / "fleet.csv").write_text("name,site,data\n" + "".join(rows))
    arguments = ["fleet", "replay", table, "--out", tmp_path / "out", "--scheduler", address, "--json"]

    with ThreadPoolExecutor(1) as background, ExitStack() as stack:
        start(stack, tmp_path, "scheduler", "--port", str(port))
        flags = [address, "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
        workers = {name: start(stack, tmp_path, "worker", *flags, "--name", name) for name in "ab"}
        client = stack.enter_context(distributed.Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        running = background.submit(pvedge, *arguments)
        with gate.open("w"):  # Returns once a worker has opened the other end.
            wait_for(lambda: list((tmp_path / "out").glob("sites/*/replay.json")), 120, "a first site")
            victim = wait_for(lambda: [worker for worker in workers.values() if holds(worker, gate)])[0]
            (spare := tmp_path / "spare").write_text(text)
            spare.replace(gate)
            victim.kill()
            victim.wait()
        result = running.result(180)
        assert len(client.nthreads()) == 1
        again = json.loads(pvedge(*arguments).stdout)

    assert list(json.loads(result.stdout)["failed"]) == ["s5"]
    assert again["resumed"] == 5
    summary = pd.read_csv(tmp_path / "out/summary.csv")[:5]
    assert list(summary.energy_available / summary.energy_available[0]) == pytest.approx(
        [1, 2, 3, 4, 5], 1e-3
    )
    assert pd.read_csv(tmp_path / "out/forecasts.csv").sites.max() == 5


def holds(process, path):
    descriptors = f"/proc/{process.pid}/fd"
    return any(os.path.realpath(entry.path) == str(path.resolve()) for entry in os.scandir(descriptors))


def test_no_scheduler_is_a_message(pvedge, make_site, tmp_path, monkeypatch):
    monkeypatch.setattr(runners, "PATIENCE", 0.2)
    sites = make_site(tmp_path / "sites", "a", days=1).parent
    result = pvedge(
        "fleet", "ghi", sites, "--out", tmp_path / "out", "--scheduler", f"127.0.0.1:{free_port()}"
    )
    assert (result.exit_code, "No Dask scheduler answers" in result.stderr) == (1, True)
