"""Holds a survey against the network file, and says what to move."""

from collections import Counter

from ..network.layout import Layout, Socket
from .survey import Place, Survey


def advise(layout: Layout, survey: Survey) -> list[str]:
    """A sentence for each board with a wrong bitstream or, if none has, each misplaced cable."""
    boards, fingerprint = layout.network.boards, layout.fingerprint
    partner = {a: b for each in layout.cables for a, b in ((each.a, each.b), (each.b, each.a))}

    def socket(place: Place) -> Socket:
        return Socket(place.board.index, place.socket, place.connector)

    def name(each: Socket) -> str:
        return f"{boards[each.board].name} {each}"

    ours = [each for each in survey.boards if each.fingerprint == fingerprint]
    copies = Counter(each.index for each in ours)
    advice = [
        f'{count} boards have the bitstream of "{boards[index].name}": load each with its own.'
        for index, count in copies.items()
        if count > 1
    ]
    cables = [(each.source, each.destination) for each in survey.sightings]
    for near, far in [*cables, *(each[::-1] for each in cables)]:
        if near.board in ours and far.board not in ours:
            advice.append(
                f"The board at the far end of {name(socket(near))} was built from another file: "
                "load it from this one."
            )
    if advice:
        return list(dict.fromkeys(advice))

    for a, b in sorted(
        {tuple(sorted(map(socket, ends))) for ends in cables if ends[0].board in ours}
    ):
        moves = [
            (end, partner[stays], stays) for stays, end in ((a, b), (b, a)) if stays in partner
        ]
        if moves and partner.get(a) != b:
            # If a plug can stay on its board, that is the likelier mistake.
            end, to, stays = min(moves, key=lambda move: move[0].board != move[1].board)
            advice.append(
                f"Move the cable from {name(stays)} out of {name(end)} and into {name(to)}."
            )
    return advice
