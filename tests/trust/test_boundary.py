"""Opening a result runs no search, a pickle names no inner module, and nothing can be altered."""

import copy
import io
import pickle
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import picos_exit as px
from tests.cases import DATA, SAVED_FILES
from tests.release import pin

PROVED_PICKLES = sorted((DATA / "release_668a2cc").glob("b*.pickle"))
OPTIMISERS = {"picos", "cvxopt", "optimize", "qics", "mosek"}


@contextmanager
def searches_run():
    """Collects the files of any search or optimiser in which a function is called."""
    names, found = set(), []
    sys.setprofile(lambda frame, *_: names.add(frame.f_code.co_filename))
    try:
        yield found
    finally:
        sys.setprofile(None)
    package = Path(px.__file__).parent
    for path in map(Path, names):
        ours = path.is_relative_to(package) and "search" in path.relative_to(package).parts
        if ours or ("site-packages" in path.parts and OPTIMISERS & set(path.parts)):
            found.append(path)


def test_the_watch_sees_a_search():
    with searches_run() as found:
        px.exit_bound(px.AffineSystem(-1), px.Region.box(1, 2))
    assert {"search", "cvxopt"} <= {part for path in found for part in path.parts}


@pytest.mark.parametrize("path", SAVED_FILES + PROVED_PICKLES, ids=lambda path: path.stem)
def test_opening_and_verifying_runs_no_search(path):
    with searches_run() as found:
        result = px.load_bound(path) if path.suffix == ".json" else pickle.loads(path.read_bytes())
        again = pickle.loads(pickle.dumps(result))
        assert again.verify()
        assert str(again) == str(result)
    assert found == []


def test_every_kind_of_file_has_a_sample():
    from picos_exit import files

    kinds = {
        px.load_bound(path).__reduce__()[1][1].split('"kind": "')[1].split('"')[0]
        for path in SAVED_FILES
    }
    assert kinds == set(files._READERS)


@pytest.fixture(scope="module")
def objects():
    sparse = px.AffineSystem(-scipy.sparse.eye_array(30))
    return pin.objects() | {
        "sparse": sparse,
        "inputs": px.UncertainSystem(sparse, np.ones(30), px.Region.box(-1, 1), constant=True),
        "vertices": px.UncertainSystem([sparse, sparse]),
        **{path.stem: px.load_bound(path) for path in SAVED_FILES},
    }


def test_new_pickles_name_no_inner_module(objects):
    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            assert module in ("picos_exit", "picos_exit.errors") or "picos_exit" not in module
            return super().find_class(module, name)

    for name, thing in objects.items():
        back = Watchful(io.BytesIO(pickle.dumps(thing))).load()
        assert repr(back) == repr(thing) == repr(copy.deepcopy(thing)), name


def vandalise(thing, depth=3):
    """Tries to overwrite all that public names lead to."""
    if isinstance(thing, np.ndarray):
        for array in (thing, thing.base):
            with suppress(AttributeError, ValueError, TypeError):
                array.flags.writeable = True
            with suppress(ValueError, TypeError):
                array[...] = 7
        vandalise(getattr(thing, "exact", None), 0)
    elif type(thing).__name__ == "fmpq_mat":
        thing[0, 0] = 7
    elif isinstance(thing, tuple | list) and depth:
        for each in thing[:6]:
            vandalise(each, depth)
    elif hasattr(thing, "keys") and depth:
        vandalise(list(thing.values()), depth)
    elif type(thing).__module__.startswith("picos_exit") and depth:
        for name in (name for name in dir(thing) if not name.startswith("_")):
            try:
                value = getattr(thing, name)
            except px.PicosExitError:
                continue
            if not callable(value) or isinstance(value, px.QuadFn | px.InputSignal):
                vandalise(value, depth - 1)
                with pytest.raises(AttributeError):
                    setattr(thing, name, None)


def test_nothing_public_alters_a_proved_object(objects):
    proved = [thing for thing in objects.values() if isinstance(thing, px.ExitBound | px.Bracket)]
    for thing in [*proved, objects["program"][3], objects["system"], objects["exit"]]:
        before = pickle.dumps(thing)
        vandalise(thing)
        assert pickle.dumps(thing) == before, thing
    assert objects["system"].equilibrium == pytest.approx([1 / 3, 0])


def test_the_data_that_was_passed_in_is_copied():
    A, H, h, points = -np.eye(2), np.eye(2), np.ones(2), np.zeros((2, 2))
    sparse = scipy.sparse.csr_array(A)
    made = px.AffineSystem(A), px.AffineSystem(sparse), px.Region.polytope(H, h), px.Hull(points)
    before = copy.deepcopy(made)
    for array in (A, H, h, points, sparse.data):
        array[...] = 7
    assert made == before
