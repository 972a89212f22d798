"""CPU time of polling a large plant over loopback, against two other clients.

The simulated inverters run in a child process, so only the client is counted.
"""

import multiprocessing
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from pymodbus.client import ModbusTcpClient
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from pvedge.config.modbus import ModbusSource
from pvedge.sources.modbus.source import open_modbus
from pvedge_sim.devices import DcInput, SunSpecInverter, TcpServer

HOST, INPUTS, ROUNDS, INTERVAL = "127.0.0.1", 10, 20, 10.0
WANTED = {"limited", *(f"{name}_{n}" for name in ("v_dc", "i_dc") for n in range(1, INPUTS + 1))}

Place = tuple[int, int]  # port and unit


def _inverter(unit: int) -> SunSpecInverter:
    device = SunSpecInverter(100_000, INPUTS, unit=unit)
    device.update([DcInput(800.0, 9.0)] * INPUTS, 70_000)
    return device


def _serve(pipe: Connection) -> None:
    own = [TcpServer(_inverter(1)).start() for _ in range(100)]
    gateway = TcpServer([_inverter(unit) for unit in range(1, 101)]).start()
    pipe.send(([server.port for server in own], gateway.port))
    while pipe.recv():
        pipe.send([entry[2:] for entry in own[0].log])
        own[0].log.clear()


def _per_round(one_round: Callable[[], object]) -> float:
    one_round()
    began = time.process_time()
    for _ in range(ROUNDS):
        one_round()
    return (time.process_time() - began) / ROUNDS


def pvedge(places: list[Place]) -> float:
    settings = {
        f"{port}/{unit}": ModbusSource(host=HOST, port=port, unit=unit, timeout=60) for port, unit in places
    }
    sources = open_modbus(settings, INTERVAL, dict.fromkeys(settings, WANTED)).values()

    def one_round() -> None:
        for source in sources:
            source.poll()
        assert all(source.wait(120) for source in sources)
        assert all(source.read().keys() >= WANTED for source in sources)

    for source in sources:
        source.start()
    try:
        return _per_round(one_round)
    finally:
        for source in sources:
            source.stop()


def pymodbus(places: list[Place], requests: list[tuple[int, int]]) -> float:
    clients = [ModbusTcpClient(HOST, port=port, timeout=60) for port, _ in places]
    try:
        return _per_round(
            lambda: [
                client.read_holding_registers(at, count=count) for client in clients for at, count in requests
            ]
        )
    finally:
        for client in clients:
            client.close()


def pysunspec2(places: list[Place]) -> float:
    clients = [
        SunSpecModbusClientDeviceTCP(slave_id=1, ipaddr=HOST, ipport=port, timeout=60) for port, _ in places
    ]
    for client in clients:
        client.scan()
        client.connect()
    return _per_round(lambda: [client.models[n][0].read() for client in clients for n in (103, 123, 160)])


def main() -> None:
    pipe, far_end = multiprocessing.Pipe()
    child = multiprocessing.get_context("spawn").Process(target=_serve, args=(far_end,), daemon=True)
    child.start()
    ports, gateway = pipe.recv()
    places = [(port, 1) for port in ports]
    rows = {"pvedge, 100 connections": (ours := pvedge(places))}
    pipe.send(True)
    log = pipe.recv()
    requests = log[-1 - log[-2::-1].index(log[-1]) :]  # one poll: back to where its last request came before
    rows["pvedge, 100 units on one connection"] = pvedge([(gateway, unit) for unit in range(1, 101)])
    rows[f"pymodbus client, the same {len(requests)} requests a device, undecoded"] = pymodbus(
        places, requests
    )
    rows["pysunspec2, the same models"] = pysunspec2(places)
    pipe.send(False)
    child.join()
    print("| 1,000 arrays on 100 inverters | CPU a round, ms | Share of a core at 10 s | Against pvedge |")
    print("|---|---|---|---|")
    for name, seconds in rows.items():
        print(
            f"| {name} | {1000 * seconds:.0f} | {100 * seconds / INTERVAL:.1f} % | {seconds / ours:.1f} × |"
        )


if __name__ == "__main__":
    main()
