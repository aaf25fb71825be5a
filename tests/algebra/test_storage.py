"""A solution in a file or a pickle is proved again."""

import json
import pickle

import pytest

import picos_exit as px
from picos_exit.errors import CertificateError, NotProvedError
from tests.cases import DATA

SAMPLE = DATA / "solution_v2_gain.json"


def gain():
    """Of 1 / (s + 3), with an equality that makes a value no float."""
    p = px.Program(1, inputs=1)
    V, g, (x,), (u,) = p.quadratic("V", center=[0]), p.scalar("g"), p.states, p.inputs
    p.require((V.lie(-3, B=1) + x * x <= g * u * u).given(u * u <= 4), "dissipates")
    p.require(3 * V([1]) == 1, "scale")
    p.require((V >= 0).on(px.Region.box(-1, 2)), "positive")
    p.minimize(g)
    return p, V


def test_a_solution_comes_back_whole(tmp_path):
    p, V = gain()
    solution = p.solve()
    solution.save(tmp_path / "gain.json")
    for back in (px.load_bound(tmp_path / "gain.json"), pickle.loads(pickle.dumps(solution))):
        assert back.verify() == solution.verify()
        assert (back.value, back.status, back.solver) == (solution.value, "optimal", "cvxopt")
        assert back[V].exact == back["V"].exact == solution[V].exact
        assert p.assign(back.values).verify()
    assert px.load_bound(SAMPLE).value == pytest.approx(1 / 9, rel=1e-5)


def test_a_logdet_comes_back(tmp_path):
    p = px.Program(2)
    V = p.quadratic("V")
    p.require(V >= 0)
    p.require((V <= 1).on(px.Region.box([0, 0], [2, 4])))
    p.maximize(V.logdet())
    (solution := p.solve()).save(tmp_path / "volume.json")
    assert px.load_bound(tmp_path / "volume.json").value == solution.value


def test_a_point_that_does_not_prove_is_not_saved_and_stays_unproved(tmp_path):
    wrong = gain()[0].assign({})
    with pytest.raises(NotProvedError, match="dissipates"):
        wrong.save(tmp_path / "wrong.json")
    assert pickle.loads(pickle.dumps(wrong)).verify() == wrong.verify()


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.update(value=0.1),
        lambda d: (d.update(value=0.1), d["values"].update(g=0.1)),
        lambda d: d["values"].update({"positive:0": -1e-30}),
        lambda d: d["values"]["V"][0].__setitem__(1, 1e-30),
        lambda d: d["values"]["V"][1].__setitem__(1, 1e-30),
        lambda d: d["values"].pop("g"),
        lambda d: d["program"].update(dim=3),
        lambda d: d["program"].update(logdet=1),
        lambda d: d["program"]["rows"][0]["terms"][0].update(left=None),
        lambda d: d["program"]["rows"][0].update(equality=True),
        lambda d: d["program"]["unknowns"][0].update(nonnegative=True),
    ],
)
def test_an_edited_file_is_refused(edit, tmp_path):
    document = json.loads(SAMPLE.read_text())
    edit(document)
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(CertificateError):
        px.load_bound(tmp_path / "edited.json")


def test_the_centre_of_a_saved_function_is_checked(tmp_path):
    p, (z,) = px.Program(1), px.QuadFn.coordinates(1)
    V = p.quadratic("V", center=[1])
    p.require(V([1]) <= 0)
    p.require(V >= (z - 1) ** 2)
    path, solution = tmp_path / "centred.json", p.solve()
    solution.save(path)
    assert px.load_bound(path)["V"].exact == solution[V].exact
    document = json.loads(path.read_text())
    document["program"]["unknowns"][0]["center"] = [5]
    path.write_text(json.dumps(document))
    with pytest.raises(px.errors.CertificateError):
        px.load_bound(path)
