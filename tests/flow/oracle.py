"""Exit times in 60 digits by another method: a dense scan of the modal form, with its extrema."""

import mpmath

DIGITS = 60


def solution(A, b, x0):
    """t -> x(t), for a matrix with distinct eigenvalues and none at zero. Call within `digits`."""
    A, b, x0 = (mpmath.matrix(value.tolist()) for value in (A, b, x0))
    rest = mpmath.lu_solve(A, -b)
    rates, vectors = mpmath.eig(A) if A.rows > 1 else ([A[0]], mpmath.eye(1))
    weights = mpmath.lu_solve(vectors, x0 - rest)

    def state(t):
        modes = [w * mpmath.exp(rate * t) for w, rate in zip(weights, rates, strict=True)]
        return [rest[i] + mpmath.fdot(vectors[i, :], modes).real for i in range(A.rows)]

    return state


def digits():
    return mpmath.workdps(DIGITS)


def flat(row, limit):
    return lambda x: mpmath.fdot(row.tolist(), x) - float(limit)


def ellipsoid(center, P):
    def face(x):
        d = [value - c for value, c in zip(x, center.tolist(), strict=True)]
        return mpmath.fdot(d, [mpmath.fdot(row, d) for row in P.tolist()]) - 1

    return face


def peak(function, low, high):
    """Where a function with one maximum in the interval has it."""
    low, high = mpmath.mpf(low), mpmath.mpf(high)
    for _ in range(70):
        third = (high - low) * 0.382
        if function(low + third) < function(high - third):
            low += third
        else:
            high -= third
    return (low + high) / 2


def root(function, low, high):
    low, high = mpmath.mpf(low), mpmath.mpf(high)
    for _ in range(90):
        middle = (low + high) / 2
        low, high = (low, middle) if function(middle) > 0 else (middle, high)
    return high


def first_exit(state, faces, times):
    """(time, face) of the first exit on a grid fine enough to separate extrema, or None."""
    history = []
    for k, t in enumerate(times):
        x = state(t)
        history.append([face(x) for face in faces])
        found = []
        for index, face in enumerate(faces):
            values = [row[index] for row in history[-3:]]

            def along(t, face=face):
                return face(state(t))

            if k and values[-1] > 0:
                found.append((root(along, times[k - 1], t), index))
            elif k > 1 and values[0] < values[1] > values[2]:
                near = values[1] + (2 * values[1] - values[0] - values[2]) > 0
                if near and along(top := peak(along, times[k - 2], t)) > 0:
                    found.append((root(along, times[k - 2], top), index))
        if found:
            return min(found)
    return None
