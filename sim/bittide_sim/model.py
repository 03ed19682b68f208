"""Drives a model through its network's events, and turns it into a run like a board's."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from bittide.network import Event, Floats, Network
from bittide.network.columns import check_each, floats
from bittide.network.values import number, positive
from bittide.settling import SAMPLES_PER_TIME_CONSTANT, Settling
from bittide.telemetry import (
    LinkState,
    Notice,
    Outcome,
    Precision,
    Record,
    Run,
    Sample,
    Setup,
)
from bittide.theory import check_admissible
from bittide.theory.levelling import Leveller
from bittide.theory.schedule import Step, schedule, with_known_ppm
from bittide.theory.structure import node_sums

from .own_law import OwnLaw
from .state import FROZEN, MAX_CORRECTION, RESUMING, State, stiffness

FINEST, GROWTH = 0.1, 0.1
"""After a step, samples come this share of 1/stiffness apart, and then of the time since it."""
WORTH_TELLING = 0.005
"""Frames of levelling."""


class Model(Protocol):
    name: str
    precision: Precision
    state: State
    law: OwnLaw

    def advance(self, until: float, disturbed: float) -> bool:
        """Runs on to `until`, where the last step was at `disturbed`. False on diverging."""
        ...

    def fresh_bias(self, network: Network) -> Floats:
        """Per link, the bias that it would take if control started with these oscillators."""
        ...


def run_model(
    network: Network,
    build: Callable[[Network, Floats | None], Model],
    duration: float | None,
    phase: ArrayLike | None,
) -> Run:
    duration = None if duration is None else positive("duration", duration)
    check_admissible(network)
    known = with_known_ppm(network)
    notes = () if known is network else ("Oscillators with no ppm are simulated at 0 ppm.",)
    start = None if phase is None else floats("phase", phase, network.node_count, "node")
    if start is not None:
        check_each("phase", start, number)
        leads = start[network.source] - start[network.destination]
        known = replace(known, initial_offset=network.initial_offset + leads)
    model = build(known, start)
    setup = Setup(network=known, engine=model.name, precision=model.precision, notes=notes)
    return Run(setup, _records(known, model, Settling(known, model.precision), duration))


def _records(
    network: Network, model: Model, settling: Settling, duration: float | None
) -> Iterator[Record]:
    step, *later = schedule(network)
    steps, events = deque(later), deque(network.timeline)
    waited = (later[-1].time if later else 0) - (events[-1].at if events else 0)
    end = settling.deadline + waited if duration is None else duration
    finest = max(FINEST / stiffness(network), model.precision.sample_period)
    time, leveller = 0.0, Leveller(step.network)
    while model.advance(time, step.time):
        if steps and steps[0].time <= time:
            _switch(model.state, leveller, step, steps[0])
            model.law.restart(steps[0].restarted, steps[0].time)
            moved = _level(model, leveller, steps[0].network) if steps[0].levelled else 0.0
            yield from _announce(step, steps[0], events, moved)
            step = steps.popleft()
            continue
        sample = _sample(model.state, step, time)
        yield sample
        settled = not steps and settling.add(sample)
        if time >= end or (settled and duration is None):
            yield Outcome(time=time, settled=settled, since=settling.since if settled else time)
            return
        paced = max(step.time_constant / SAMPLES_PER_TIME_CONSTANT, finest)
        usual = paced if steps else settling.interval
        interval = min(usual, max(finest, GROWTH * (time - step.time)))
        time = min(time + interval, end, steps[0].time if steps else end)

    model.law.explain()
    text = (
        f"A correction passed {MAX_CORRECTION:.0%} of its oscillator's frequency, so the loop is "
        "unstable or the gain too high. Lower the gain, the sample period or the delay."
    ) + " A fuller buffer must raise the frequency." * bool(model.law.function)
    yield Notice(time=time, text=text, fault=True)
    yield Outcome(time=time, settled=False, since=time)


def _switch(state: State, leveller: Leveller, before: Step, step: Step) -> None:
    network = step.network
    followed, emptied = network.enabled, step.restarted[network.destination]
    kept = network.gain * node_sums(network, state.links["occupancy"][state.rank])
    state.nodes["held"] = leveller.held_after(before.network, step, state.nodes["held"], kept)
    state.links["occupancy"][state.rank[emptied]] = 0
    state.links["mode"][state.rank[followed & (emptied | ~before.network.enabled)]] = RESUMING
    state.links["mode"][state.rank[~followed]] = FROZEN
    state.nodes["running"] = step.running & ~network.references
    state.nodes["error"] = (network.ppm - step.slope * step.time) * 1e-6 * network.frequency
    state.nodes["slope"] = step.slope * 1e-6 * network.frequency


def _level(model: Model, leveller: Leveller, network: Network) -> float:
    """Moves the offsets until each loop adds up as at a start, and gives the largest move."""
    links, rank = model.state.links, model.state.rank
    excess = links["bias"][rank] - model.fresh_bias(network)
    residuals = leveller.residuals(network, excess, model.precision.quantum)
    links["bias"][rank] -= residuals
    return float(np.abs(residuals).max(initial=0))


def _sample(state: State, step: Step, time: float) -> Sample:
    links = np.where(step.network.enabled, LinkState.TRACKING, LinkState.DOWN).astype(np.uint8)
    links[step.waiting] = LinkState.TRAINED
    occupancy, correction = state.links["occupancy"][state.rank], state.nodes["correction"].copy()
    return Sample(time=time, occupancy=occupancy, correction=correction, state=links)


def _announce(before: Step, step: Step, events: deque[Event], moved: float) -> Iterator[Notice]:
    """Says what a step does, and takes its events off the queue."""
    network, texts = step.network, []
    while events and events[0].at <= step.time:
        event = events.popleft()
        if event.node is None:
            links = " and ".join(network.link_name(link) for link in event.links)
            texts.append(f"{'Cut' if event.action == 'cut' else 'Restored'} {links}.")
        elif event.action == "drift":
            verb = "begins to drift" if event.over else "drifts"
            texts.append(f"Node {network.names[event.node]} {verb} to {event.ppm:+g} ppm.")
        else:
            texts.append(f"Node {network.names[event.node]} {event.action}s.")
    if step.reframed.any():
        texts.append(f"Reframed {np.count_nonzero(step.reframed)} of {network.node_count} nodes.")
    for node in np.unique(network.source[before.waiting & network.enabled]):
        texts.append(f"Node {network.names[node]} has settled, and is followed again.")
    if moved >= WORTH_TELLING:
        texts.append(f"Levelled the links, by up to {moved:.2f} frames.")
    return (Notice(time=step.time, text=text) for text in texts)
