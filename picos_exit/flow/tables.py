"""The flow of one system as polynomials in time, with error bounds, tabulated once for all starts.

Time is cut into blocks of `STEPS` equal steps. On each step the state is a polynomial of degree
`DEGREE` in s, 0 <= s <= 1, and its coefficients are linear in the start. A level holds the tables
for one length of step. Those of a longer step begin with a lag, exp(M lag), over which the fast
modes die: that is why stiffness costs only a logarithm. Tables come from ball arithmetic, so
they are right to rounding however stiff or far from normal A is.

States travel as pairs (z, size): z is off by a small multiple of EPS times size, entry by entry.
"""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from flint import arb_mat, fmpq, fmpq_mat

from ..algebra.arrays import Array
from ..algebra.exact import fraction, precision, rational
from ..errors import InputError
from ..pickling import register, stored
from .balls import EPS, advance, exponential, nearest, to_floats
from .doubles import DoubleMatrix

DEGREE = 20
STEPS = 16
ORDERS = np.arange(DEGREE + 1.0)

_FACTORIAL = float(math.factorial(DEGREE + 1))
_MAX_BLOCKS = 256
# Above this size the first level is made in double-double floats. The others need FLINT and cost a
# hundred times as much, so they wait until the first has run for this many blocks.
_SMALL, _FIRST_BLOCKS = 16, 48
# The errors of double-doubles grow with the powers of |A| step, even where those of A cancel.
_MAX_CANCELLING = 8
# The tables of one flow hold at most about this many floats. A level counts as 16 blocks.
_MAX_FLOATS = 2**28
_MAX_GROWTH = 200.0  # of the dominant mode, as a logarithm: keeps tables far from overflow
_LAGGED_ERROR = 1e-23  # well under EPS, since eigenvalues alone say nothing of Jordan blocks


def pair_of(z: Array) -> Array:
    """The pair for a state that is taken as exact."""
    return np.concatenate((z, np.abs(z)))


def _on_pairs(table: Array) -> Array:
    """The output of `to_floats` as block-diagonal matrices, which map pairs to pairs."""
    _, count, size, _ = table.shape
    matrices = np.zeros((count, 2 * size, 2 * size))
    matrices[:, :size, :size], matrices[:, size:, size:] = table
    return matrices


class Level:
    """The tables for one length of step.

    `taylor[0, j]` is (hM)^j exp(M lag) / j!, and `taylor[1, j]` its size. The polynomial that they
    give is off by at most `remainder @ size` times s^(DEGREE + 1). What underflow
    loses on the way is enlarged by at most `gain`.
    """

    def __init__(self, flow: "Flow", step: float, lag: float, reach: Array | None) -> None:
        self.step, self.lag = step, lag
        # In (hM)^j exp(M lag), the large powers of the fast modes must cancel.
        self._bits = 96 + math.ceil((DEGREE + 1) * math.log2(max(flow.speed * step, 1)))
        scaled: Any = flow.field * fraction(step)
        self._units = _balancing(nearest(scaled)) if flow.size > _SMALL and not lag else None
        with precision(self._bits):
            if self._units is None:
                one_step = exponential(flow.field, fraction(step), self._bits)
                scaled, identity = arb_mat(scaled), one_step**0
            else:
                units = np.diag(self._units)
                inverse = np.diag(1 / self._units)
                scaled = DoubleMatrix.of(rational(inverse) * scaled * rational(units))
                one_step, identity = scaled.exp(), scaled.identity()
            powers = [identity, one_step]
            _extend_powers(powers, STEPS)
            terms = [one_step ** round(lag / step) if lag else identity]
            for j in range(1, DEGREE + 2):
                terms.append(scaled * terms[-1] / j)
        self._strides = [powers[0], powers.pop()]
        table, width = self._floats(terms), 2 * flow.size
        self.taylor, omitted = table[:, :-1], table[1, -1]
        self.polynomial = _on_pairs(self.taylor).reshape(-1, width)
        self.starts = _on_pairs(self._floats(powers)).reshape(-1, width)
        total = self.taylor[1].sum(axis=0)
        # Lagrange's remainder, where `reach` bounds |exp(Mt)| over one step.
        reach = _own_reach(total, omitted) if reach is None else reach
        self.remainder = omitted @ reach
        sizes = self.starts.reshape(STEPS, width, width)[:, flow.size :, flow.size :]
        self.reach = ((total + self.remainder) @ sizes).max(axis=0)
        self.gain = _gain(total + self.remainder) * _gain(sizes) * _gain(reach)

    def stride(self, count: int) -> Array:
        """The map of pairs over `count` blocks."""
        with precision(self._bits):
            _extend_powers(self._strides, count)
        return _on_pairs(self._floats([self._strides[count]]))[0]

    def _floats(self, matrices: list[Any]) -> Array:
        if self._units is None:
            return to_floats(matrices)
        balanced = np.stack([matrix.floats() for matrix in matrices], axis=1)
        return balanced * (self._units[:, None] / self._units)


def _extend_powers(powers: list[Any], highest: int) -> None:
    while len(powers) <= highest:
        half = len(powers) // 2  # by halves, or the radii would grow with each power
        powers.append(powers[half] * powers[len(powers) - half])


def _balancing(field: Array) -> Array | None:
    """Powers of two, as units in which the field has entries of like size. None if none serve."""
    if not np.isfinite(field).all():
        return None
    # LAPACK itself, since `matrix_balance` casts the units to integers and warns at large ones.
    units = scipy.linalg.lapack.dgebal(field[:-1, :-1], scale=1, permute=0)[3]
    push = np.abs(field[:-1, -1] / units).max()
    units = np.append(units, 1 / push if push > 2.0**-400 else 1.0)
    units = np.ldexp(1.0, np.frexp(units)[1] - 1)
    return units if np.abs(np.log2(units)).max() < 450 else None


def _gain(matrix: Array) -> float:
    """The most that a matrix, or a row, can enlarge an error. At least 1."""
    return float(np.maximum(np.abs(matrix).sum(axis=-1).max(), 1.0))


def _own_reach(total: Array, omitted: Array) -> Array:
    """A bound S on |exp(Mt)| over a step with no lag, from S <= total + omitted S."""
    reach = total
    for _ in range(len(total) + 8):
        reach = total + omitted @ reach
        if np.all(total + omitted @ (2 * reach) <= 2 * reach):
            return 2 * reach
    return np.full_like(total, np.inf)


@dataclass(frozen=True, slots=True)
class Span:
    """`STEPS` steps of one level, from `start` to `end`."""

    level: Level
    start: float
    end: float
    anchor: Array | None  # moves the start on to one lag before this block; None if it is there

    @property
    def gain(self) -> float:
        """The most that the tables of this block can enlarge what underflow loses."""
        return self.level.gain * (1.0 if self.anchor is None else _gain(self.anchor))

    def rows(self, pair: Array) -> Array:
        """For each step, the pair on which the level's tables act."""
        if self.anchor is not None:
            pair = self.anchor.dot(pair)
        return self.level.starts.dot(pair).reshape(STEPS, -1)


class Flow:
    """The blocks of z' = Mz from time 0, each made when first needed.

    They run out in the end. A caller who must go further starts afresh from a later state.
    """

    def __init__(self, field: fmpq_mat) -> None:
        self.field, self.size = field, field.nrows()
        self.matrix = nearest(field)
        A = self.matrix[:-1, :-1]
        self.eigenvalues = np.linalg.eigvals(A)
        self.abscissa = float(self.eigenvalues.real.max())
        self.speed = float(np.abs(np.linalg.eigvals(np.abs(A))).max())
        if not self.speed < math.inf:
            raise InputError("The rates in A are too large for floats. Use a shorter unit of time.")
        self.first_step = _first_step(A, float(np.abs(self.eigenvalues).max()))
        if self.size > _SMALL and self.speed * self.first_step > _MAX_CANCELLING:
            self.first_step = 2.0 ** math.floor(math.log2(_MAX_CANCELLING / self.speed))
        self._blocks: list[Span] = []
        self._lock = threading.RLock()  # threads may share a finished run

    def __reduce__(self) -> tuple[Any, ...]:
        return stored("flow", [[str(entry) for entry in row] for row in self.field.tolist()])

    def blocks(self) -> Iterator[Span]:
        """The blocks in order. One may begin a little before the last has ended."""
        index = 0
        while index < len(self._blocks) or self._has(index):
            yield self._blocks[index]
            index += 1

    def states(self, starts: Array, times: Array) -> Array:
        """Row k is the state that `starts[k]` reaches after `times[k]`."""
        states, size = np.empty_like(starts), self.size
        pending = np.arange(len(times))
        for block in self.blocks():
            due = times[pending] <= block.end
            chosen, pending = pending[due], pending[~due]
            level, z = block.level, starts[chosen]
            if block.anchor is not None:
                z = z @ block.anchor[:size, :size].T
            position = (times[chosen] - block.start) / level.step
            steps = np.minimum(position.astype(int), STEPS - 1)
            powers = level.starts.reshape(STEPS, 2 * size, -1)[:, :size, :size]
            for step in np.unique(steps):
                z[steps == step] = z[steps == step] @ powers[step].T
            total, s = np.zeros_like(z), (position - steps)[:, None]
            for term in level.taylor[0, ::-1]:
                total = total * s + z @ term.T
            states[chosen] = total
            if not len(pending):
                return states
        # Past the tables: leap by whole spans in ball arithmetic, once for all times in a span.
        rest = np.fmod(times[pending], block.end)
        leaps = np.column_stack([starts[pending], times[pending] - rest])
        leaps, which = np.unique(leaps, axis=0, return_inverse=True)
        later = [advance(self.field, rational(row[:-1]), fraction(row[-1])) for row in leaps]
        states[pending] = self.states(np.array(later)[which.ravel(), :size], rest)
        return states

    def _has(self, index: int) -> bool:
        with self._lock:
            return index < len(self._blocks) or self._extend()

    def _extend(self) -> bool:
        """Adds the next block, if there is one."""
        blocks = self._blocks
        if not blocks:
            level = Level(self, self.first_step, 0.0, None)
            blocks.append(Span(level, 0.0, STEPS * level.step, None))
            return True
        level, now = blocks[-1].level, blocks[-1].end
        if len(blocks) >= _MAX_BLOCKS or abs(self.abscissa) * now > _MAX_GROWTH or now > 1e300:
            return False
        levels = len({block.level for block in blocks})
        if 12 * (len(blocks) + 16 * levels) * self.size**2 > _MAX_FLOATS:
            return False
        patient = self.size > _SMALL and len(blocks) < _FIRST_BLOCKS
        step = level.step if patient else self._longer_step(level.step)
        lag = now - now % step
        if step > level.step and lag >= max(self._lag(step), step):
            level = Level(self, step, lag, self._reach(step))
            blocks.append(Span(level, lag, lag + STEPS * step, None))
        else:
            span = STEPS * level.step
            blocks.append(
                Span(level, now, now + span, level.stride(round((now - level.lag) / span)))
            )
        return True

    def _longer_step(self, step: float) -> float:
        """The step of the next level, or this one's where the dominant mode allows no more."""
        return next((k * step for k in (8, 4) if self._lag(k * step) < math.inf), step)

    def _lag(self, step: float) -> float:
        """When the modes that are too fast for `step` have died, beside the dominant one."""
        with np.errstate(divide="ignore"):
            excess = (DEGREE + 1) * np.log(np.abs(self.eigenvalues) * step)
            excess -= math.log(_FACTORIAL * _LAGGED_ERROR)
            decay = self.abscissa - self.eigenvalues.real
            return float(np.max(excess[excess > 0] / decay[excess > 0], initial=0.0))

    def _reach(self, time: float) -> Array:
        """A bound on |exp(Mt)| up to `time`."""
        size = self.size
        reaches = [
            block.level.reach
            @ (np.eye(size) if block.anchor is None else block.anchor[size:, size:])
            for block in self._blocks
            if block.start < time
        ]
        return np.max(reaches, axis=0)


def flow_of(rows: list[list[fmpq | str]]) -> Flow:
    """The flow whose field has these entries, as a pickle holds them."""
    return Flow(fmpq_mat([[fmpq(entry) for entry in row] for row in rows]))


register("flow", flow_of)


def _first_step(A: Array, radius: float) -> float:
    """The longest power of two at which the first term left out is lost in rounding."""
    largest = float(np.abs(A).max())
    if largest == 0:
        return 1.0
    rate = max(radius, largest * 2.0**-64) if radius else largest
    step = 2.0 ** min(math.floor(math.log2(1.5) - math.log2(rate)), 1000)
    terms = [np.eye(len(A))]
    for j in range(1, DEGREE + 2):
        terms.append(terms[-1] @ A * (step / j))
    sizes = np.abs(terms)
    for _ in range(64):
        # Entries that only a long chain of states reaches are too small to set the step.
        kept = sizes[: DEGREE // 2].sum(axis=0)
        if np.all((sizes[-1] <= EPS * kept) | (kept == 0)):
            break
        step /= 2
        sizes *= 0.5 ** np.arange(DEGREE + 2)[:, None, None]
    return step
