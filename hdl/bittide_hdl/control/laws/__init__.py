"""The control laws. A built-in one adds something of its own to the paper's k Σ(β − β_off)."""

from bittide.network import Network
from bittide.network.kinds import find
from bittide.settings import Scale

from .base import BiasGateware
from .integral import IntegralGateware
from .own import LawGateware, OwnGateware
from .proportional import ProportionalGateware
from .reframing import ReframingGateware

BUILT_IN: dict[str, BiasGateware] = {
    "proportional": ProportionalGateware(),
    "pi": IntegralGateware(),
    "reframing": ReframingGateware(),
}


def law_gateware(network: Network, node: int, scale: Scale) -> BiasGateware:
    """A reference has no link that steers, so any built-in law leaves its clock alone."""
    law = network.controller.law
    if law.linear:
        return BUILT_IN[law.name]
    own: LawGateware = find(law, LawGateware, {})
    return (
        ProportionalGateware()
        if network.references[node]
        else OwnGateware(own, network, node, scale)
    )
