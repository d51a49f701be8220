import csv
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, STRETCH, TAYLOR, affine_boundary

import skfem_vem as vem
from skfem_vem.study import Problem, converge, convergence, cook, shear, tasks


def small(problem=None, **options):
    options = {
        "families": ["SQ1", "Q2"],
        "levels": [1, 2],
        "reference_level": 3,
        "cache": None,
    } | options
    return converge(problem or shear(), **options)


def measurements(results):
    return [(row.unknowns, row.probe, row.h1_like, row.l2, row.h1) for row in results]


@pytest.fixture
def solves(monkeypatch):
    """The names of the tasks that get run."""
    calls = []
    for name in ("solve_case", "solve_reference"):
        monkeypatch.setattr(
            convergence, name, lambda *a, name=name: calls.append(name) or getattr(tasks, name)(*a)
        )
    return calls


def test_error_norms_of_a_known_difference():
    # The solution is affine, and the "exact" one differs from it by (x, 0).
    problem = Problem(
        "patch",
        shear().material,
        [affine_boundary(STRETCH)],
        (1, 1),
        exact=lambda x: STRETCH @ x + [x[0], 0 * x[0]],
    )
    for row in small(problem, levels=[1], orders=[1, 2]):
        assert (row.l2, row.h1, row.h1_like) == pytest.approx(np.sqrt([1 / 3, 4 / 3, 3 / 8 + 1]))
        assert row.diameter == pytest.approx(np.sqrt(0.5))


def test_every_combination_is_a_row(tmp_path):
    results = small(
        materials=[vem.NeoHookean, vem.Ogden],
        nus=[0, 0.3],
        stabilizations=[None, TAYLOR],
        levels=[1, 2, 3],
    )
    assert len(results) == 3 * 4 * (2 + 1)
    assert all(row.h1 < 1e-12 for row in results.select(family="Q2", level=3))
    rates = results.select(family="SQ1", material="Ogden", nu=0.3).rates("l2")
    assert list(rates) == ["Bending", "Taylor"]
    rows = results.select(family="SQ1", material="Ogden", nu=0.3, stabilization="Taylor")
    assert rates["Taylor"] == pytest.approx(np.log(rows[0].l2 / rows[2].l2) / np.log(4))
    assert len(results.plot(path=tmp_path / "a.png").lines) == 12
    assert len(str(results).splitlines()) == 37


def test_csv_keeps_text_as_text(tmp_path):
    results = small(replace(shear(), name='=HYPERLINK("x"),\nnext'))
    results.to_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[0]["problem"] == '\'=HYPERLINK("x"),\nnext'
    assert [float(row["h1"]) for row in rows] == [row.h1 for row in results]


def test_an_interrupted_study_resumes(tmp_path, solves, monkeypatch):
    counting = convergence.solve_case

    def interrupted(*arguments):
        if len(solves) == 3:
            raise KeyboardInterrupt
        return counting(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(convergence, "solve_case", interrupted)
        small(cache=tmp_path)
    resumed = small(cache=tmp_path)
    assert solves == ["solve_reference"] + 4 * ["solve_case"]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:20])
    assert measurements(small(cache=tmp_path)) == measurements(resumed)


def test_the_key_sees_everything_that_matters(tmp_path, solves):
    def variant(load=5.0, **changes):
        conditions = shear().conditions[0], vem.Traction("top", x=lambda x: load + 0 * x[0])
        return replace(shear(), conditions=conditions, **changes)

    cases = [
        (variant(), {}),
        (variant(5.001), {}),
        (variant(probe=(0, 1)), {}),
        (variant(shape=lambda x: (x[0], 1.01 * x[1])), {}),
        (variant(kinematics="plane_stress"), {}),
        (variant(material=vem.Gent(mu=70, Jm=50, nu=0.3)), {}),
        (variant(material=vem.Gent(mu=70, Jm=51, nu=0.3)), {}),
        *(
            (variant(), option)
            for option in [
                {"seed": 1},
                {"orders": [2]},
                {"reference_level": 2},
                {"stabilizations": [TAYLOR]},
            ]
        ),
    ]
    for _ in range(2):
        for problem, options in cases:
            small(problem, families=["DQ2S"], levels=[1], cache=tmp_path, **options)
        assert solves.count("solve_case") == len(cases)


def test_a_version_1_cache_opens(tmp_path, solves):
    shutil.copytree(ROOT / "tests" / "stored" / "cache-v1", tmp_path / "cache")
    stored = small(levels=[1], cache=tmp_path / "cache")
    assert solves == []
    assert np.allclose(measurements(stored), measurements(small(levels=[1])))


def test_a_failure_is_a_row_and_the_rest_go_on():
    def mesher(family, level, seed):
        return shear().mesh(family, level if level != 1 else -1)

    rows = small(replace(shear(), mesher=mesher), families=["SQ1"], levels=[1, 2])
    assert "level is -1" in rows[0].failure
    assert (rows[1].failure, rows[1].unknowns) == ("", 50)
    crushed = replace(shear(), conditions=[vem.Displacement(None, x=0, y=lambda X: -2 * X[1])])
    assert (
        "ConvergenceError"
        in small(crushed, families=["SQ1"], levels=[1], reference_level=None)[0].failure
    )


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize(
    "method", sorted({"spawn", "fork"} & set(multiprocessing.get_all_start_methods()))
)
def test_process_pool(method):
    # Large enough to start the sparse solver's threads here, which a forked worker lacks.
    problem = replace(cook(), conditions=[*cook().conditions, vem.Pressure("top", 0.01)])
    options = {"families": ["SQ1"], "levels": [2, 6]}
    expected = measurements(small(problem, **options))
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert np.allclose(measurements(small(problem, executor=pool, **options)), expected)


def test_dask_cluster_on_loopback():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        assert measurements(small(cook(), executor=client.get_executor())) == measurements(
            small(cook())
        )
