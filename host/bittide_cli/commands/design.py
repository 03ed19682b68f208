"""`predict` and `size`: what the theory says of a network before anything runs."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import call
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bittide import theory
from bittide.display import counted, duration
from bittide.netfile import load_network
from bittide.network import Network
from bittide.network.rules import MAX_DEPTH, MIN_DEPTH

from ..output import Output
from ..status import Status
from .files import about

DEFAULT_DELAY_TICKS = 512
"""The loop delay where none is given: a little more than the gateware takes by default."""


@dataclass(frozen=True)
class _Column:
    """One value for each link, with its `key` in JSON, and its `heading` and `text` in a table."""

    key: str
    heading: str
    values: NDArray[Any]
    text: Callable[[Any], str]


def predict(options: Namespace, output: Output) -> Status:
    network = load_network(options.network)
    with about(options.network):
        # A file for real boards has no `ppm`, and its λs and routes need none.
        if network.has_fixed_latencies and np.isnan(network.ppm).any():
            theory.check_admissible(network)
            prediction = None
        else:
            prediction = theory.predict(network)
        fixed, channels = _fixed_latencies(network), _channels(network)
        columns = [] if options.summary else _terms(network, prediction) + fixed
    if network.events:
        output.message("note", "events are left out here; `simulate` predicts what follows them.")
    if prediction is None:
        output.message("note", "to learn where the buffers settle too, give each node a `ppm`.")
    if options.json:
        fields = {
            "frequency": prediction and prediction.frequency,
            "ppm": prediction and prediction.ppm,
            "largest_occupancy": prediction and float(np.abs(prediction.occupancy).max()),
        }
        _print_json(network, fields | ({"channels": channels} if channels else {}), columns, output)
        return Status.DONE
    _print_table(network, columns, output)
    if channels:
        cells = (
            (each["name"], " → ".join(each["route"]), f"{each['every']:,}", f"{each['latency']:,}")
            for each in channels
        )
        output.table(("channel", "route", "every", "latency (localticks)"), cells, "<<>>")
        output.line()
    if prediction:
        _print_steady_state(network, prediction, output)
    return Status.DONE


def _print_steady_state(network: Network, prediction: theory.Prediction, output: Output) -> None:
    link = int(np.abs(prediction.occupancy).argmax())
    output.line(
        f"{counted(network.node_count, 'node')} and {counted(network.link_count, 'link')} settle "
        f"at {prediction.frequency:,.12g} Hz ({prediction.ppm:+z.4f} ppm)."
    )
    largest = prediction.occupancy[link]
    output.line(f"Furthest from its offset: {network.link_name(link)}, {largest:+z.3f} frames.")


def size(options: Namespace, output: Output) -> Status:
    from bittide import sizing
    from bittide.theory.dynamics import gain_limit

    network = load_network(options.network)
    if options.drift is not None:
        network = replace(network, drift=options.drift)
    controller = network.controller
    ticks = (controller.sample_period or DEFAULT_DELAY_TICKS) + controller.delay
    delay, depth = options.delay or ticks / network.frequency, options.depth or network.depth
    progress = output.now_and_then()
    with about(options.network):
        sizes = sizing.size(network, options.ppm, progress=progress)
        fixed = _fixed_latencies(network)
        limit = gain_limit(network, delay)
        gains = (
            sizing.gain_range(network, options.ppm, depth, delay, progress=progress)
            if depth
            else None
        )
    columns = [
        _Column("worst", "worst steady", sizes.worst, "{:.3f}".format),
        _Column("peak", "with overshoot", sizes.peak, "{:.3f}".format),
        _Column("depth", "depth", sizes.depth, str),
        _Column("latency", "latency added (s)", sizes.latency, "{:.3g}".format),
        _Column("centred_depth", "depth once centred", sizes.centred_depth, str),
        *fixed,
    ]
    if sizes.transit.any():
        columns.append(_Column("transit", "transport adds (s)", sizes.transit, "{:.3g}".format))
    shown = [] if options.summary else columns
    if options.json:
        fields = {column.key: column.values.max().item() for column in columns} | {
            "ppm": options.ppm,
            "drift": network.drift,
            "time_constant": _finite(sizes.time_constant),
            "settling_time": _finite(sizes.settling_time),
            "loop_delay": delay,
            "gain_limit": _finite(limit),
        }
        if depth:
            fields["gain_range"] = gains and [_finite(gain) for gain in gains]
        _print_json(network, fields, shown, output)
        return Status.DONE
    _print_table(network, shown, output)
    output.line(
        f"Within ±{options.ppm:g} ppm a buffer settles at most {sizes.worst.max():.3f} frames "
        "from its offset."
    )
    output.line(
        f"The deepest needs {sizes.depth.max():,} frames, which adds "
        f"{duration(sizes.latency.max())} of latency, if it must keep every frame from the moment "
        "that control starts."
    )
    output.line(
        f"It needs {sizes.centred_depth.max():,} if start-up centres it first, as this gateware "
        f"does, and the crystals then drift by ±{network.drift:g} ppm. Fixed latencies use that."
    )
    output.line(f"A file's `depth` is a power of two, from {MIN_DEPTH} to {MAX_DEPTH:,}.")
    if sizes.transit.any():
        output.line(f"Between boards, the transport adds up to {duration(sizes.transit.max())}.")
    output.line(f"The network settles in about {duration(sizes.settling_time)}.")
    output.line(
        f"The gain of {network.gain:g} is {'stable' if network.gain <= limit else 'unstable'}: "
        f"with a loop delay of {duration(delay)} the limit is {limit:,.6g}."
    )
    if depth:
        fitting = f"Gains from {gains[0]:,.6g} to {gains[1]:,.6g} fit" if gains else "No gain fits"
        output.line(
            f"{fitting} a depth of {depth:,} and stay{'' if gains else 's'} stable, if no frame "
            "may be lost before the buffers are centred."
        )
    return Status.DONE


def _terms(network: Network, prediction: theory.Prediction | None) -> list[_Column]:
    latency = _Column("latency", "latency", network.latency, lru_cache(duration))
    if prediction is None:
        return [latency]
    frames = "{:+z.3f}".format
    return [
        _Column("predicted", "predicted (frames)", prediction.occupancy, frames),
        _Column("gain_term", "gain term", prediction.gain_term, frames),
        _Column("latency_term", "latency term", prediction.latency_term, frames),
        _Column("offset_term", "offset term", prediction.offset_term, frames),
        latency,
    ]


def _fixed_latencies(network: Network) -> list[_Column]:
    if not network.has_fixed_latencies:
        return []
    from bittide.latencies.plan import logical_latencies
    from bittide.network.layout import Layout
    from bittide.precise import measuring_links

    if network.precise_time:
        measuring_links(Layout(network))
    return [_Column("logical_latency", "λ", logical_latencies(network), str)]


def _channels(network: Network) -> list[dict[str, Any]]:
    if not network.channels:
        return []
    from bittide.channels import routes

    def nodes(route: Any) -> list[str]:
        later = (network.destination[hop.link] for hop in route.hops)
        return [network.names[node] for node in (route.channel.source, *later)]

    return [
        {"name": each.channel.name, "route": nodes(each), "every": each.channel.every}
        | {"slot": each.slot, "latency": each.latency}
        for each in routes(network)
    ]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _rows(network: Network, columns: Sequence[_Column]) -> Iterator[tuple[Any, ...]]:
    """Per link, its two names and its values."""
    names = np.array(list(network.names), dtype=object)
    for start in range(0, network.link_count, 4096):
        part = slice(start, start + 4096)
        ends = names[network.source[part]], names[network.destination[part]]
        yield from zip(*ends, *(column.values[part].tolist() for column in columns), strict=True)


def _print_json(
    network: Network, fields: dict[str, Any], columns: Sequence[_Column], output: Output
) -> None:
    keys = ("from", "to", *(column.key for column in columns))
    links = (dict(zip(keys, row, strict=True)) for row in _rows(network, columns))
    counts = {"node_count": network.node_count, "link_count": network.link_count}
    output.json(fields | counts, links if columns else None)


def _print_table(network: Network, columns: Sequence[_Column], output: Output) -> None:
    if not columns:
        return
    texts = (str, str, *(column.text for column in columns))
    output.table(
        ("from", "to", *(column.heading for column in columns)),
        (tuple(map(call, texts, row)) for row in _rows(network, columns)),
        "<<" + ">" * len(columns),
    )
    output.line()
