"""Slow, plain statements of the theory, which share no code with `bittide.theory`."""

from fractions import Fraction

import numpy as np

from bittide.network import Network


def network_of(links, *, ppm=None, frequency=1e7, gain=100.0, latency=0.0, offset=0.0, **more):
    """Links that are drawn at random may be loops. The theory holds for those too."""
    source, destination = np.array(links).T
    count = max(source.max(), destination.max()) + 1
    if ppm is None:
        ppm = np.random.default_rng(0).uniform(-100, 100, count)
    return Network(
        frequency=frequency,
        gain=gain,
        names=[f"n{node}" for node in range(count)],
        ppm=np.array(ppm, dtype=float),
        source=source,
        destination=destination,
        latency=np.zeros(len(source)) + latency,
        initial_offset=np.zeros(len(source)) + offset,
        _waived={"loops"},
        **more,
    )


def both_ways(links):
    return [link for a, b in links for link in ((a, b), (b, a))]


def ring(count):
    return [(node, (node + 1) % count) for node in range(count)]


def exact(network):
    """Frequency and occupancies in rational arithmetic, straight from the model's equations."""
    count, gain = network.node_count, Fraction(network.gain)
    own = [Fraction(network.frequency) * (1 + Fraction(ppm) / 10**6) for ppm in network.ppm]
    links = [
        (a, b, Fraction(latency), Fraction(offset) + Fraction(latency) * own[a])
        for a, b, latency, offset in zip(
            network.source, network.destination, network.latency, network.initial_offset,
            strict=True,
        )
    ]  # fmt: skip
    # The unknowns are the frequency, then each phase but the first, which is 0.
    rows = [[Fraction(1)] + [Fraction(0)] * (count - 1) + [each] for each in own]
    for a, b, latency, total in links:
        if network.roles.get(a) == "listener" or network.roles.get(b) == "reference":
            continue
        rows[b][0] += gain * latency
        rows[b][-1] += gain * total
        rows[b][a] -= gain * bool(a)
        rows[b][b] += gain * bool(b)
    for column in range(count):
        pivot = rows.pop(next(row for row in range(column, count) if rows[row][column]))
        pivot = [entry / pivot[column] for entry in pivot]
        rows = [
            [x - row[column] * y for x, y in zip(row, pivot, strict=True)] if row[column] else row
            for row in rows
        ]
        rows.insert(column, pivot)
    frequency, phase = rows[0][-1], [0] + [row[-1] for row in rows[1:]]
    occupancy = [total - lag * frequency + phase[a] - phase[b] for a, b, lag, total in links]
    return float(frequency), np.array([float(each) for each in occupancy])


def simulate(
    network, step, duration, *, integral=0.0, reframe=(), rejoin=(), level=np.inf, delay=0
):
    """Occupancy and ppm at every step, by Heun's method. Latencies are whole steps.

    `reframe` holds (time, nodes), `rejoin` holds (time, node), and `delay` is in steps. From the
    time `level` on, the offsets move down their least-squares residuals, as in gateware.
    """
    source, destination, count = network.source, network.destination, network.node_count
    lag = np.rint(network.latency / step).astype(int)
    first, steps = lag.max(), round(duration / step)
    own = network.ppm * network.frequency / 1e6
    phase = np.outer(np.arange(-first, steps + 1) * step, own)
    held, running, sending = np.zeros(count), np.ones(count, bool), np.ones(count, bool)
    uncut = network.enabled
    occupancy, ppm = np.zeros((steps + 1, network.link_count)), np.zeros((steps + 1, count))
    occupancy[0] = network.initial_offset * uncut

    across = np.eye(count)[source] - np.eye(count)[destination]
    laplacian = np.eye(count)[destination].T @ across
    z = np.linalg.svd(laplacian.T)[2][-1]
    inertia = 1 + network.gain * z[destination] @ network.latency / z.sum()

    def residuals(occupancy, correction, moving):
        excess = (
            occupancy - network.initial_offset + network.latency * correction[source]
        ) * moving
        potentials = np.linalg.lstsq(across[moving], excess[moving])[0]
        return (excess - across @ potentials) * moving

    def sums(at):
        return np.bincount(destination, occupancy[max(at - delay, 0)], count) * running

    def gap(at):
        return phase[first + at - lag, source] - phase[first + at, destination]

    for now in range(steps):
        for event in (event for event in network.events if round(event.at / step) == now):
            if event.action in ("cut", "restore"):
                uncut[list(event.links)] = event.action == "restore"
            elif event.action == "drift":
                own[event.node] = event.ppm * network.frequency / 1e6
            else:
                running[event.node], sending[event.node] = event.action == "start", False
                held[event.node] = 0
                occupancy[now, destination == event.node] *= event.action == "stop"
        for nodes in (nodes for at, nodes in reframe if round(at / step) == now):
            held[nodes] += network.gain * sums(now)[nodes]
        for node in (node for at, node in rejoin if round(at / step) == now):
            sending[node] = True
        moving = uncut & sending[source] & running[destination]
        if reframe and moving.all() and now * step >= level:
            held -= z @ (held - inertia * network.gain * sums(now)) / z.sum()
        if now * step >= level:
            correction = held + network.gain * sums(now)
            occupancy[now] -= step * network.gain * residuals(occupancy[now], correction, moving)
        before = rate = own + held + network.gain * sums(now)
        for _ in range(2):
            phase[first + now + 1] = phase[first + now] + step * (before + rate) / 2
            occupancy[now + 1] = occupancy[now] + moving * (gap(now + 1) - gap(now))
            later = held + integral * step * (sums(now) + sums(now + 1)) / 2
            rate = own + later + network.gain * sums(now + 1)
        held, ppm[now + 1] = later, rate / network.frequency * 1e6
    return occupancy, ppm
