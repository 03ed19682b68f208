"""The fields of a recording, and how they map to today's classes.

The names on disk are spelt out here and never taken from the classes, which are free to change.
A field may be added, provided that the reader gives it a default. Anything else is a new version.
Version 1 has no `hardware`, `counters` or findings: its faults are notices, which are believed.
"""

from typing import Any

import numpy as np

from ..comparison.stated import stated_for
from ..findings import Code, Finding, Subject
from ..network import Board, Channel, Controller, Event, NamedPins, Network, Oscillator
from ..network.kinds import RecordedKind
from ..network.laws import RecordedLaw, SteadyState
from ..network.parts import ACTIONS, CONTROLLERS
from ..network.rules import LIMITS
from ..network.values import whole
from ..telemetry import (
    Calibration,
    LinkStatistics,
    Notice,
    Outcome,
    Precision,
    Record,
    Sample,
    Setup,
    calibrated,
)
from .counters import read_counters, read_hardware, write_counters, write_hardware
from .fields import BYTE, FLOAT, INDEX, Schema, optional, pack, read, tuple_of, unpack, write
from .lines import Fields

VERSION = 2

_SETUP: Schema = {"engine": str, "notes": tuple_of(str), "attached": bool}
_NETWORK: Schema = {
    "frequency": float,
    "gain": float,
    "names": tuple_of(str),
    "placement": tuple_of(int),
    "width": int,
    "depth": optional(int),
}
_ADDED_DELAYS = dict.fromkeys(("rgmii_rx_delay", "rgmii_tx_delay"))
_BOARD: Schema = {"name": str, "type": str, **dict.fromkeys(_ADDED_DELAYS, optional(float))}
_PINS: Schema = {
    "connector": optional(str),
    "outputs": tuple_of(str),
    "inputs": tuple_of(str),
    "header": optional(str),
    "ground": optional(str),
    "labels": tuple_of(str),
}
_CONTROLLER: Schema = {
    "kind": str,
    "integral_gain": optional(float),
    "sample_period": optional(int),
    "delay": int,
}
_OSCILLATOR: Schema = {"kind": str, "step_ppm": optional(float), "crystal": optional(float)}
_EVENT: Schema = {
    "at": float,
    "action": str,
    "links": tuple_of(int),
    "node": optional(int),
    "ppm": optional(float),
    "over": float,
}
_CHANNEL: Schema = {"name": str, "source": int, "destination": int, "every": int}
_STEADY: Schema = {"ppm": optional(float), "slope": optional(float)}
_PRECISION: Schema = {
    "quantum": float,
    "resolution": float,
    "sample_period": float,
    "delay": float,
    "deadband": float,
    "gain_error": float,
    "latency_error": float,
    "frequency_error": float,
    "offset_error": float,
    "event_error": float,
    "wander": float,
}
_STATISTICS: Schema = {
    "time": float,
    "link": int,
    "depth": int,
    "logical_latency": optional(int),
    "frames_lost": int,
    "corrupt": int,
    "overflows": int,
    "underflows": int,
    "lowest": optional(int),
    "highest": optional(int),
    "starts": int,
    "last_loss": optional(float),
    "frames_checked": optional(int),
    "transit": optional(int),
    "shortfall": optional(int),
    "pulled": bool,
}
_ADDED_STATISTICS = dict.fromkeys(("frames_checked", "transit", "shortfall", "pulled"))
_NOTICE: Schema = {"time": float, "text": str, "fault": bool}
_FINDING: Schema = _NOTICE | {"code": Code}
_SUBJECT: Schema = {"kind": str, "index": optional(int), "name": str}
_OUTCOME: Schema = {"time": float, "settled": bool, "since": float}

_CALIBRATED_NODES = ("ppm", "ppm_uncertainty")
_CALIBRATED_LINKS = (
    "latency",
    "latency_uncertainty",
    "initial_offset",
    "initial_offset_uncertainty",
)


def write_setup(setup: Setup) -> Fields:
    calibration = setup.calibration and {
        name: pack(getattr(setup.calibration, name), FLOAT)
        for name in _CALIBRATED_NODES + _CALIBRATED_LINKS
    }
    return {
        "type": "setup",
        **write(setup, _SETUP),
        "open_ended": bool(setup.open_ended),
        "timed_start": bool(setup.timed_start),
        "precision": write(setup.precision, _PRECISION),
        "network": _write_network(setup.network) | {"law": _write_law(setup)},
        "calibration": calibration,
        "hardware": setup.hardware and write_hardware(setup.hardware),
    }


def read_setup(fields: Fields) -> Setup:
    network = _read_network(fields["network"])
    lengths = dict.fromkeys(_CALIBRATED_NODES, network.node_count)
    lengths |= dict.fromkeys(_CALIBRATED_LINKS, network.link_count)
    measured = fields["calibration"]
    calibration = measured and Calibration(
        **{name: unpack(measured[name], FLOAT, length) for name, length in lengths.items()}
    )
    return Setup(
        network=network,
        precision=Precision(**read({"wander": 0} | fields["precision"], _PRECISION)),
        calibration=calibration,
        hardware=optional(lambda each: read_hardware(each, network))(fields.get("hardware")),
        # Without this field, the times of separate boards count from their calibration.
        timed_start=bool(fields.get("timed_start", calibration is None)),
        open_ended=bool(fields.get("open_ended", True)),
        **read(fields, _SETUP),
    )


def write_record(record: Record) -> Fields:
    match record:
        case Sample():
            return {
                "type": "sample",
                "time": float(record.time),
                "occupancy": pack(record.occupancy, FLOAT),
                "correction": pack(record.correction, FLOAT),
                "state": pack(record.state, BYTE),
                "counters": optional(write_counters)(record.counters),
            }
        case LinkStatistics():
            return {"type": "statistics", **write(record, _STATISTICS)}
        case Finding():
            subject = write(record.subject, _SUBJECT)
            return {"type": "finding", **write(record, _FINDING), "subject": subject}
        case Notice():
            return {"type": "notice", **write(record, _NOTICE)}
        case Outcome():
            return {"type": "outcome", **write(record, _OUTCOME)}


def read_record(fields: Fields, network: Network) -> Record | None:
    """The record, or None for a type or a finding that a later release added."""
    match fields["type"]:
        case "sample":
            return Sample(
                time=float(fields["time"]),
                occupancy=unpack(fields["occupancy"], FLOAT, network.link_count),
                correction=unpack(fields["correction"], FLOAT, network.node_count),
                state=unpack(fields["state"], BYTE, network.link_count),
                counters=optional(lambda each: read_counters(each, network))(
                    fields.get("counters")
                ),
            )
        case "statistics":
            whole("link", fields["link"], 0, network.link_count - 1)
            return LinkStatistics(**read(_ADDED_STATISTICS | fields, _STATISTICS))
        case "finding" if fields["code"] in set(Code):
            subject = Subject(**read(fields["subject"], _SUBJECT))
            return Finding(**read(fields, _FINDING), subject=subject)
        case "notice":
            return Notice(**read(fields, _NOTICE))
        case "outcome":
            return Outcome(**read(fields, _OUTCOME))
    return None


def _write_network(network: Network) -> Fields:
    return {
        **write(network, _NETWORK),
        "link_count": network.link_count,
        "ppm": pack(network.ppm, FLOAT),
        "source": pack(network.source, INDEX),
        "destination": pack(network.destination, INDEX),
        "latency": pack(network.latency, FLOAT),
        "initial_offset": pack(network.initial_offset, FLOAT),
        "disabled": sorted(map(int, network.disabled)),
        "roles": [[int(node), role] for node, role in network.roles.items()],
        "ports": [[int(link), int(a), int(b)] for link, (a, b) in network.ports.items()],
        "transport": str(network.transport),
        "transports": [[int(link), str(kind)] for link, kind in network.transports.items()],
        "logical_latency": network.logical_latency,
        "stated_latencies": [list(map(int, each)) for each in network.stated_latencies.items()],
        "drift": float(network.drift),
        "wait": float(network.wait),
        "precise_time": network.precise_time,
        "asymmetries": [[int(link), float(each)] for link, each in network.asymmetries.items()],
        "channels": [write(channel, _CHANNEL) for channel in network.channels],
        "application": network.application,
        "boards": list(map(_write_board, network.boards)),
        "events": [write(event, _EVENT) for event in network.events],
        "controller": write(network.controller, _CONTROLLER),
        "oscillator": write(network.oscillator, _OSCILLATOR),
    }


def _write_law(setup: Setup) -> Fields | None:
    """What a user's law says of this run. Its code is not kept."""
    if (law := setup.network.controller.law).linear:
        return None
    network = calibrated(setup)
    steady, _ = stated_for(setup)
    return {
        "states": int(law.states),
        "last_step": float(law.last_step(network)),
        "time_constant": float(law.time_constant(network)),
        "steady_state": steady
        and write(steady, _STEADY) | {"occupancy": pack(np.asarray(steady.occupancy), FLOAT)},
    }


def _read_network(fields: Fields) -> Network:
    nodes, links = len(fields["names"]), fields["link_count"]
    return Network(
        ppm=unpack(fields["ppm"], FLOAT, nodes),
        source=unpack(fields["source"], INDEX, links).astype(np.intp),
        destination=unpack(fields["destination"], INDEX, links).astype(np.intp),
        latency=unpack(fields["latency"], FLOAT, links),
        initial_offset=unpack(fields["initial_offset"], FLOAT, links),
        disabled=frozenset(fields["disabled"]),
        roles=dict(fields.get("roles", ())),
        ports={link: (a, b) for link, a, b in fields["ports"]},
        transport=RecordedKind(fields.get("transport", Network.transport)),
        transports={link: RecordedKind(kind) for link, kind in fields.get("transports", ())},
        logical_latency=optional(_fixed_or_number)(fields.get("logical_latency")),
        stated_latencies={link: int(each) for link, each in fields.get("stated_latencies", ())},
        drift=float(fields.get("drift", Network.drift)),
        wait=float(fields.get("wait", Network.wait)),
        precise_time=bool(fields.get("precise_time")),
        asymmetries={link: float(each) for link, each in fields.get("asymmetries", ())},
        channels=tuple(Channel(**read(each, _CHANNEL)) for each in fields.get("channels", ())),
        application=fields.get("application", Network.application),
        boards=tuple(map(_read_board, fields["boards"])),
        events=tuple(map(_read_event, fields["events"])),
        controller=_read_controller(fields),
        oscillator=_read_oscillator(fields["oscillator"]),
        **read(fields, _NETWORK),
        _waived=frozenset(LIMITS),
    )


# A recording may be of a network that no rule had checked. Each part is read as it was run.


def _read_controller(network: Fields) -> Controller:
    values = read(network["controller"], _CONTROLLER)
    kind = values["kind"] if values["kind"] in CONTROLLERS.values() else Controller.kind
    if own := network.get("law"):
        steady = own["steady_state"] and SteadyState(
            unpack(own["steady_state"]["occupancy"], FLOAT, network["link_count"]),
            **read(own["steady_state"], _STEADY),
        )
        times = float(own["last_step"]), float(own["time_constant"])
        kind = RecordedLaw(values["kind"], int(own["states"]), *times, steady)
    integral_gain = values["integral_gain"] if Controller(kind).law.integrates else None
    return Controller(kind, integral_gain, values["sample_period"] or None, values["delay"])


def _read_oscillator(fields: Fields) -> Oscillator:
    values = read({"crystal": None} | fields, _OSCILLATOR)
    return Oscillator(RecordedKind(values["kind"]), values["step_ppm"] or None, values["crystal"])


def _read_event(fields: Fields) -> Event:
    values = read({"over": 0} | fields, _EVENT)
    return Event(**{key: values[key] for key in ("at", "action", *ACTIONS[values["action"]])})


def _fixed_or_number(value: Any) -> str | int:
    return value if value == "fixed" else int(value)


def _write_board(board: Board) -> Fields:
    """A platform class is kept only as its name, in `type`."""
    pins = optional(lambda named: write(named, _PINS))
    return {
        **write(board, _BOARD),
        "uart": pins(board.uart),
        "ports": optional(tuple_of(pins))(board.ports),
        "synthesiser": pins(board.synthesiser),
        "baud": board.baud,
        "pulse": pins(board.pulse),
    }


def _read_board(fields: Fields) -> Board:
    def pins(named: Fields) -> NamedPins:
        return NamedPins(**read(named, _PINS))

    return Board(
        **read(_ADDED_DELAYS | fields, _BOARD),
        uart=optional(pins)(fields.get("uart")),
        ports=optional(tuple_of(pins))(fields.get("ports")),
        synthesiser=optional(pins)(fields.get("synthesiser")),
        baud=optional(int)(fields.get("baud")),
        pulse=optional(pins)(fields.get("pulse")),
    )
