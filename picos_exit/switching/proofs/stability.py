"""Whether the neighbours of a proved orbit converge to it."""

from collections.abc import Hashable

from flint import arb_mat, ctx, fmpq_mat

from ...flow import homogeneous as hom
from ..regimes import Jump
from .locus import Locus
from .rules import Leg, Moment, Rules
from .stays import Unproved


def stability(rules: Rules, legs: list[Leg], derivative: arb_mat) -> bool | None:
    """True or False where that is proved. `derivative` is that of the return map.

    It speaks only of neighbours that take the same events, and an orbit that relies on a state
    being exactly on some face may have others.
    """
    contracts = _contracts(derivative)
    modes = {leg.start.mode for leg in legs} | {s.source for leg in legs for s in leg.switches}
    if not contracts or all(rules.automaton.location(mode).is_timed for mode in modes):
        return contracts
    if any(_is_on_an_edge(rules, leg) for leg in legs):
        return None
    return True if any(_is_followed(rules, legs, k) for k in range(len(legs))) else None


def _contracts(derivative: arb_mat) -> bool | None:
    """True if a power of the matrix contracts, and False if its trace shows growth."""
    size, power = derivative.nrows(), derivative
    for _ in range(ctx.prec // 2):
        if (power.transpose() * power).trace() < 1:  # Frobenius' norm, squared
            return True
        if abs(power.trace()) > size:
            return False
        power *= power
    return None


def _is_on_an_edge(rules: Rules, leg: Leg) -> bool:
    """Whether a disturbance during a leg, however small, can make a condition fail at its end."""
    jumps = [
        (s.jump, _conditions(rules, s.source, s.jump), s.before) for s in leg.switches if s.jump
    ]
    if not any(conditions for _, conditions, _ in jumps):
        return False
    locus = _arrival(rules, rules.automaton.freed(leg.start.locus), leg)
    for jump, conditions, z in jumps:
        if not all(hom.value(arb_mat(face), z) < 0 or locus.lies_on(face) for face in conditions):
            return True
        locus = locus.mapped(jump.reset)
    return False


def _conditions(rules: Rules, mode: Hashable, jump: Jump) -> list[fmpq_mat]:
    """What has to be <= 0 for a jump: its `when`, and its guard if the flow cannot change that."""
    regime = rules.automaton.location(mode).regime
    return [*jump.when, *([-regime.faces[jump.trigger]] if jump.trigger in regime.still else [])]


def _is_followed(rules: Rules, legs: list[Leg], first: int) -> bool:
    """Whether all states near the orbit during leg `first` go on to take its events.

    The rules are applied again, with less known exactly, until as much is known as of the orbit.
    A sign that is decided then is strict, so it holds nearby too.
    """
    locus = rules.automaton.freed(legs[first].start.locus)
    for leg in legs[first:] + legs:
        locus = _arrival(rules, locus, leg)
        if locus == _arrival(rules, leg.start.locus, leg):
            return True
        try:
            arrived = Moment(leg.start.mode, leg.passage.end, locus, leg.start.passed)
            locus = rules.settle(arrived)[0].locus
        except Unproved:
            return False
    return True  # a whole round from time 0 ends on the section


def _arrival(rules: Rules, locus: Locus, leg: Leg) -> Locus:
    return rules.arrival(locus, leg.start.mode, leg.passage.index)
