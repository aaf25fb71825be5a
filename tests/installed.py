"""Run by `nox -s install` against an installed copy that has no extras."""

import math
import sys
from pathlib import Path


def main():
    import picos_exit as px

    package = Path(px.__file__).parent
    assert package.is_relative_to(sys.prefix)
    assert (package / "py.typed").exists()
    system, region = px.AffineSystem([[-1, 0], [0, -1]]), px.Region.box([1, 1], [2, 2])
    bound, worst = px.exit_bound(system, region), px.worst_exit_time(system, region)
    assert worst.lower <= math.log(2) <= min(worst.upper, bound.worst_case) <= 0.7
    first = px.earliest_exit_time(system, region, [2, 2])
    assert first.lower <= math.log(2) <= first.upper
    assert px.settling_time(system, px.Region.box([-1, -1], [1, 1]), region).converged
    relay = px.SwitchedSystem.relay([[-1]], [1], [1], hysteresis=0.5)
    assert len(px.simulate(relay, [0], 50_000, mode="high").events) > 40_000
    orbit = px.periodic_orbit(relay, [0], mode="high")
    assert orbit.verify()
    assert math.isclose(orbit.period, 2 * math.log(3))
    for extra, attempt in {
        "plot": lambda: px.plot.certificate(bound),
        "qics": lambda: px.exit_bound(system, region, solver="qics"),
        "mosek": lambda: px.exit_bound(system, region, solver="mosek"),
    }.items():
        try:
            attempt()
            message = ""
        except px.PicosExitError as error:
            message = str(error)
        assert f"the {extra!r} extra" in message


if __name__ == "__main__":
    main()
