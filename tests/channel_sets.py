"""Networks with channels."""

import random
from dataclasses import replace

from bittide import InputError, parse_network
from bittide.channels import routes
from bittide.network import Channel


def text(pairs, channels, head=""):
    """Nodes are letters. A pair is like "ab", or "a>b" for one way, and a channel like "ab", 4."""
    lines = [f"frequency = 1e6\ngain = 200\nlatency = 1e-8\n{head}"]
    lines += [f'[[node]]\nname = "{name}"\nppm = 0' for name in sorted({*"".join(pairs)} - {">"})]
    for pair in pairs:
        way = f"directed = {str('>' in pair).lower()}"
        lines.append(f'[[link]]\nfrom = "{pair[0]}"\nto = "{pair[-1]}"\n{way}')
    for name, every in channels:
        ends = f'from = "{name[0]}"\nto = "{name[1]}"'
        lines.append(f'[[channel]]\nname = "{name}"\n{ends}\nevery = {every}')
    return "\n".join(lines) + "\n"


def network(*arguments, **options):
    return parse_network(text(*arguments, **options))


def seeded(seed):
    """A tree with further links or a one-way ring, with as many of 12 channels as fit."""
    chance = random.Random(seed)
    names = "abcdef"[: chance.randint(2, 6)]
    if len(names) > 2 and chance.random() < 0.25:
        pairs = [f"{a}>{b}" for a, b in zip(names, names[1:] + names[0], strict=True)]
    else:
        pairs = {chance.choice(names[:at]) + name for at, name in enumerate(names) if at}
        pairs = sorted(pairs | {"".join(sorted(chance.sample(names, 2))) for _ in range(2)})
    made = network(pairs, [], "width = 16")
    made = replace(made, latency=made.latency + chance.uniform(0, 5e-6))
    for number in range(12):
        ends = (chance.randrange(len(names)) for _ in range(2))
        channel = Channel(f"c{number}", *ends, 2 ** chance.choice([0, 1, 2, 2, 3, 3, 4, 5]))
        try:
            routes(more := replace(made, channels=(*made.channels, channel)))
        except InputError:
            continue
        made = more
    return made
