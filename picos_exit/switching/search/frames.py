"""Regimes as floats, with the state measured from an origin that suits the trajectory.

Floats resolve a state only relative to its distance from the origin. When that blurs an event,
as in a small region far away or a spiral that closes on a point, the origin moves there.
"""

import numpy as np
from flint import fmpq_mat

from ...algebra.arrays import Array
from ...algebra.exact import rational
from ...flow import homogeneous as hom
from ...flow.balls import nearest
from ...flow.tables import Flow
from ..regimes import Jump, Regime
from .crossing import Stop
from .lenient import LenientScreen
from .mirror import MirroredFlow, mirrored
from .surfaces import Side

# A move must promise this gain in accuracy, since the tables are made anew.
_GAIN = 32
# A face whose value is within this many rounding errors may hide a crossing.
NEAR = 32
# An event whose time is blurred by more than this share of its stay may gain from a new origin.
SHARPNESS = 2.0**-39
_MAX_PAUSE = 256
_RARE = 8
_LARGE = 32
_MAX_ENTRIES = 200_000  # of all the fields that have tables


class LocalFrame:
    """One origin, and the work done so far for each regime about it."""

    def __init__(self, origin: fmpq_mat) -> None:
        self.origin = origin
        self.size = origin.nrows()
        self.position = nearest(origin)[:-1, 0]
        self.is_moved = any(origin.entries()[:-1])
        self._flows: dict[str, Flow] = {}
        self._screens: dict[Regime, LenientScreen] = {}
        self._conditions: dict[Jump, LenientScreen] = {}
        self._resets: dict[Jump, Array] = {}

    @property
    def entries(self) -> int:
        """How many entries the fields that were met here have."""
        return len(self._flows) * self.size**2

    def screen(self, regime: Regime) -> LenientScreen:
        """The tables of a regime. Regimes with the same system share those of its flow."""
        screen = self._screens.get(regime)
        if screen is None:
            field = regime.field
            flow = self._flow(hom.centred_field(field, self.origin) if self.is_moved else field)
            screen = self._screens[regime] = self._watch(flow, regime.faces)
        return screen

    def condition(self, regime: Regime, jump: Jump) -> LenientScreen:
        """The faces of a jump's `when`."""
        if jump not in self._conditions:
            self._conditions[jump] = self._watch(self.screen(regime).flow, jump.when)
        return self._conditions[jump]

    def applies(self, regime: Regime, jump: Jump, pair: Array) -> bool:
        """Whether the state meets a jump's `when`."""
        if not jump.when:
            return True
        values, errors = self.condition(regime, jump).values(pair)
        return bool((values <= errors).all())

    def jump(self, regime: Regime, faces: tuple[int, ...], pair: Array) -> Jump | None:
        """The first jump that applies to a state which leaves by `faces`."""
        for jump in regime.jumps:
            if jump.trigger in faces and (not jump.when or self.applies(regime, jump, pair)):
                return jump
        return None

    def reset(self, jump: Jump) -> Array:
        """The map of pairs for a jump that has a reset."""
        if jump not in self._resets:
            exact = hom.translation(self.origin, -1) * jump.reset * hom.translation(self.origin)
            matrix = nearest(exact)
            # R and r were rounded in the user's coordinates. A near origin must not resolve
            # that, or a ball would be lifted off its floor at each bounce.
            given, sizes = nearest(jump.reset), np.abs(matrix)
            changed = (given != np.eye(self.size)).any(axis=1)
            sizes[:, -1] += changed * (np.abs(given) @ np.abs(nearest(self.origin)[:, 0]))
            self._resets[jump] = np.block([[matrix, 0 * given], [0 * given, sizes]])
        return self._resets[jump]

    def pin(self, sides: list[Side], pair: Array) -> None:
        """Moves a state that is within rounding of these flat faces on to them all, in place."""
        if len(sides) > 1:
            # The least move, with each coordinate measured against its own rounding.
            rows = np.array([self.screen(regime).rows[face] for regime, face in sides])
            z, sizes = pair.reshape(2, -1)
            weighted = rows[:, :-1] * sizes[:-1]
            norms = np.maximum(np.abs(weighted).max(axis=1), np.finfo(float).tiny)
            if np.isfinite(norms).all():
                move = np.linalg.lstsq(weighted / norms[:, None], rows @ z / norms)[0]
                z[:-1] -= move * sizes[:-1]
        for regime, face in sides:
            self.screen(regime).snap(face, pair)

    def state(self, pair: Array) -> Array:
        """The state that a pair stands for, in the user's coordinates."""
        x = pair[: self.size - 1]
        return x + self.position if self.is_moved else x

    def blurred(self, pair: Array) -> Array:
        """The pair, with the rounding that it would have in the user's coordinates."""
        return pair + np.append(np.zeros(self.size), np.abs(nearest(self.origin)))

    def offset(self, point: fmpq_mat) -> Array:
        """The coordinates of a point, of shape (n,)."""
        return nearest(point - self.origin)[:-1, 0]

    def point(self, pair: Array) -> fmpq_mat:
        """The point that a pair stands for."""
        return hom.translation(self.origin) * rational(pair[: self.size])

    def _flow(self, field: fmpq_mat) -> Flow:
        key = repr(field)
        if key not in self._flows:
            twin = self._flows.get(repr(mirrored(field)))
            self._flows[key] = Flow(field) if twin is None else MirroredFlow(twin)
        return self._flows[key]

    def _watch(self, flow: Flow, faces: list[fmpq_mat]) -> LenientScreen:
        if self.is_moved:
            faces = [hom.centred_face(face, self.origin) for face in faces]
        return LenientScreen(flow, faces)


class LocalFrames:
    """The frames of one run, and the choice among them."""

    def __init__(self, dim: int) -> None:
        self.home = LocalFrame(hom.point(np.zeros(dim)))
        self._frames = {repr(self.home.origin): self.home}
        self._equilibria: dict[Regime, fmpq_mat | None] = {}
        self._pause = self._asked = 0
        self.patience = 0  # how many more blurred stretches to let pass

    def better(
        self, frame: LocalFrame, regime: Regime, pair: Array, stop: Stop, events: int, last: bool
    ) -> tuple[LocalFrame, Array] | None:
        """A frame that would resolve the stretch from `pair` to `stop` far better, if there is one.

        The pair comes with it, in the new coordinates. The `last` stretch is always looked at.
        """
        if self.patience and not last:
            self.patience -= 1
            return None
        values, errors = frame.screen(regime).values(stop.pair)
        near = list(stop.faces) or np.flatnonzero(np.abs(values) < NEAR * errors).tolist()
        if not near:
            return None
        # A short stay now and then is not worth new tables.
        frequent = events - self._asked <= _RARE * (self._pause + 1)
        anywhere = self._affords(events) and (frequent or len(self._frames) < 3)
        # With many states, long sums alone blur a crossing somewhat, and tables are dear.
        usual = frame.size > _LARGE and 0 < stop.blur < _GAIN**2 * SHARPNESS * stop.time
        origin = None if usual else self._origin(frame, regime, pair, stop, near, anywhere)
        self._asked = events
        if origin is None:
            # Fast chattering is blurred in any frame, so ask ever more seldom.
            self.patience = self._pause = min(2 * self._pause + 1, _MAX_PAUSE)
            return None
        self.patience = self._pause = 0
        return self._move(frame, pair, origin)

    def nearer(
        self, frame: LocalFrame, regime: Regime, pair: Array, events: int
    ) -> tuple[LocalFrame, Array] | None:
        """The frame at the state, if a curved face is a small difference of large squares here."""
        z = pair[: frame.size]
        for face in frame.screen(regime).curved.values():
            squares, slope = abs(z) @ abs(face) @ abs(z), abs(face @ z)[:-1] @ abs(z)[:-1]
            if squares > _GAIN**2 * (slope + abs(z @ face @ z)) and self._affords(events):
                return self._move(frame, pair, frame.point(pair))
        return None

    def _affords(self, events: int) -> bool:
        """New origins are rationed, so that work and memory stay linear in the events."""
        entries = sum(frame.entries for frame in self._frames.values())
        return len(self._frames) < 8 + 4 * events.bit_length() and entries < _MAX_ENTRIES

    def _move(self, frame: LocalFrame, pair: Array, origin: fmpq_mat) -> tuple[LocalFrame, Array]:
        moved = self._frames.setdefault(repr(origin), LocalFrame(origin))
        z = np.append(moved.offset(frame.point(pair)), 1.0)
        return moved, np.concatenate((z, np.maximum(np.abs(z), pair[frame.size :])))

    def _origin(
        self,
        frame: LocalFrame,
        regime: Regime,
        pair: Array,
        stop: Stop,
        near: list[int],
        anywhere: bool,
    ) -> fmpq_mat | None:
        """A better origin: the equilibrium, the user's, or if `anywhere` will do, the state."""
        screen, n = frame.screen(regime), frame.size - 1
        # How much an error in each coordinate moves the near faces, now or within a step.
        z, sizes = stop.pair.reshape(2, -1)
        slopes = [screen.curved[i] @ z if i in screen.curved else screen.rows[i] for i in near]
        level = next(screen.flow.blocks()).level
        weights = (np.abs(slopes).sum(axis=0) @ level.taylor[1].sum(axis=0))[:n]
        start, end, allowed = pair[:n], z[:n], weights @ sizes[:n] / _GAIN

        if regime not in self._equilibria:
            self._equilibria[regime] = hom.equilibrium(regime.field)
        rest = self._equilibria[regime]
        # About the equilibrium, errors decay with the state, so the start does not count.
        untried = rest is not None and rest != frame.origin
        if untried and weights @ np.abs(end - frame.offset(rest)) < allowed:
            return rest
        home = frame.offset(self.home.origin)
        if frame is not self.home and weights @ (abs(start - home) + abs(end - home)) < allowed:
            return self.home.origin
        if anywhere and stop.faces and weights @ np.abs(end - start) < allowed:
            return frame.point(stop.pair)
        return None
