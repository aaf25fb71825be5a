"""Published switched systems, against event times found in 200 bits."""

import numpy as np
import pytest

from picos_exit.switching import Mode, SwitchedSystem, Transition, simulate
from tests.switching.plants import System, half, targets, times

pytestmark = pytest.mark.usefixtures("either_loop")

PARTITIONS = [
    "relay_gmd_3rd_order",
    "chua",
    "flower",
    "filtered_oscillator",
    "navigation_3x3",
    "rlc_diode",
]
SLIDING = ["relay_sliding", "relay_sliding_unstable_plant"]
OTHERS = [
    "relay_gmd_6th_order_hysteresis",
    "buck_hysteretic_dcm",
    "bouncing_ball",
    "two_gene_network",
    "thermostat",
    "two_tanks",
]


@pytest.fixture
def case(reference, name):
    return next(case for case in reference("switched") if case["name"] == name)


def plant_of(modes, explicit):
    def transition(data):
        when = half(**data["when"]) if "when" in data else None
        reset = (data["R"], data["r"]) if "R" in data else None
        return Transition(data["row"], data["target"], when, reset)

    def mode(data):
        region = half(data["H"], data["h"]) if data["h"] else None
        transitions = map(transition, data["transitions"] if explicit else [])
        return Mode(System(data["A"], data["b"]), region, transitions)

    return SwitchedSystem({data["name"]: mode(data) for data in modes})


def assert_matches(run, case):
    rel = 1e-7 if case["name"] == "chua" else 1e-10
    events = case["events"]
    count = len(events) if "zeno_time" in case else len(run.events)
    assert times(run)[:count] == pytest.approx([event["t"] for event in events], rel=rel, abs=0)
    names = ["slide" if name.startswith("sliding") else name for name in targets(run)[:count]]
    assert names == [event["target"] for event in events]
    if "zeno_time" in case:
        assert (run.status, run.t_final) == ("zeno", pytest.approx(case["zeno_time"], rel=rel))
    else:
        assert run.success
        assert run.y[:, -1] == pytest.approx(case["x_end"], abs=rel * np.abs(case["x_end"]).max())


@pytest.mark.parametrize("name", PARTITIONS + SLIDING + OTHERS)
def test_with_their_transitions(case):
    plant = plant_of(case["modes"], explicit=True)
    assert_matches(simulate(plant, case["x0"], case["t_end"], mode=case["mode0"]), case)


@pytest.mark.parametrize("name", PARTITIONS + SLIDING)
def test_from_the_regions_alone(case):
    plant = plant_of([mode for mode in case["modes"] if mode["name"] != "slide"], explicit=False)
    # A mode that holds everywhere would make any start ambiguous.
    first = None if all(mode["h"] for mode in case["modes"]) else case["mode0"]
    assert_matches(simulate(plant, case["x0"], case["t_end"], mode=first), case)


@pytest.mark.parametrize(
    "name", [*SLIDING, "relay_gmd_3rd_order", "relay_gmd_6th_order_hysteresis"]
)
def test_relay_constructor(case):
    low = case["modes"][0]
    plant = SwitchedSystem.relay(
        low["A"], np.negative(low["b"]), np.negative(low["H"]), 1, low["h"][0]
    )
    run = simulate(plant, case["x0"], case["t_end"])
    assert times(run) == pytest.approx([event["t"] for event in case["events"]], rel=1e-10)


@pytest.mark.parametrize("name", ["two_gene_network"])
def test_gene_network_slides_to_rest_at_its_corner(case):
    cells = [mode for mode in case["modes"] if mode["name"][1:].isdigit()]
    run = simulate(plant_of(cells, explicit=False), case["x0"], case["t_end"])
    assert run.success
    assert targets(run) == ["c11", "sliding(c11, c12)", "sliding(c11, c12, c21, c22)"]
    assert times(run) == pytest.approx([event["t"] for event in case["events"]], rel=1e-10)
    assert run.y[:, -1] == pytest.approx(case["x_end"], rel=1e-14)
