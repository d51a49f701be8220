"""Whole solves of the four parts at finite strain, beside Taylor-Hood in NGSolve and in FEniCSx.

    python benchmarks/parts_speed.py [small] [large] [accuracy] [scaling] [million] [--parts bush]

Gmsh meshes each part once, and all codes get those curved tetrahedra. Each run is a process of its
own, which solves a coarse mesh first to load what is compiled. The time runs from the mesh in
memory to the solution. Our memory is the peak of the whole process. A peer's is that of its ranks,
less what they hold before they import it, which is Python, Gmsh, this package and the meshes.

Our solve has its default settings, and so also looks for a snap-through and judges the stability.
The peers do neither. They take the full load in one step, have the cheapest quadrature that is
stable, order their DOFs once, and keep their factors for the last steps. NGSolve has a thread for
each core, and its energy translated by a C++ compiler, which is not counted. FEniCSx has a rank for
each core, or one on a small mesh if that is faster.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import cache
from itertools import product
from pathlib import Path

from contenders import launcher, peak_megabytes
from parts import BEARING, BUSH, SMALL, SPHERE, STRIP, graded_bearing, percent

import skfem_vem as vem

FOLDER = tempfile.TemporaryDirectory()
SMALL_STRAIN = {"bearing": BEARING, "bush": BUSH}
AGREEMENT = 0.01  # the two differ in their quadrature, and in the gradient on a curved cell


def loaded(part, load):
    """The part under a finite load in place of its small one, which its measure divides by."""
    conditions = *part.conditions[:-1], load
    return part._replace(conditions=conditions, measure=lambda each: SMALL * part.measure(each))


# The bore grows by 30%, the strip bends by 29% of its length, the bush closes 15% of its gap, and
# the bearing has a mean pressure of 3.6 μ. Each has the sizes of its cells for about 5,000 and
# 150,000 DOFs.
CASES = {
    "sphere": (SPHERE, {"small": 3, "large": 0.8}),
    "strip": (loaded(STRIP, vem.Traction("end", z=2e-4)), {"small": 2.15, "large": 0.44}),
    "bush": (loaded(BUSH, vem.Displacement("shaft", 1.5, 0, 0)), {"small": 7.3, "large": 1.8}),
    "bearing": (
        loaded(BEARING, vem.Displacement("plate", 0, 0, -0.2)),
        {"small": 19, "large": 3.1},
    ),
}


# The routes to an error of 0.5%, at the small strain of the independent values, and the sizes of
# the cells that each tries in turn.
ACCURATE, SLOW = 0.005, 10  # a route is given up after a solve of so many seconds
ORDERS = {"skfem-vem": (2,), "NGSolve": (2, 3, 4), "FEniCSx": (2,)}
SIZES = {"bearing": (30, 19, 12, 8.5, 6, 4.2, 3, 2.1, 1.5), "bush": (7.3, 6, 5, 3.5, 3, 2.5, 1.8)}
GRADED = "level 0", "level 1", "level 2", "level 3"  # of the bearing, in place of a size
FIRST = {"bearing": 30, "bush": 5}  # the sizes from which adaptive refinement starts
BUDGETS = 20_000, 28_000, 40_000, 56_000, 80_000, 160_000  # of DOFs, if adaptive


def ours(part, meshes, repeats, most_dofs=None):
    from skfem_vem.linalg.choice import Options

    with Options(solver="two levels" if repeats == 1 else None).in_use():
        part.solid(meshes[0]).solve(*part.conditions)
    seconds = []
    for _ in range(repeats):
        mesh, started = meshes[1].copy(), time.perf_counter()
        if most_dofs:
            solution = part.solid(mesh).solve_adaptively(*part.conditions, max_unknowns=most_dofs)
        else:
            solution = part.solid(mesh).solve(*part.conditions)
        seconds.append(time.perf_counter() - started)
    return solution, statistics.median(seconds)


def in_ngsolve(part, meshes, repeats, order=2):
    import ngsolve
    from taylor_hood import TaylorHood

    # NGSolve's compiler script is beside this Python, and calls it.
    os.environ["PATH"] = str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
    ngsolve.SetNumThreads(int(os.environ.get("OMP_NUM_THREADS", os.cpu_count())))
    with ngsolve.TaskManager():
        # In a long solve, the factorization takes nearly all the time.
        settings = {"degree": 2 * order - 2, "compiled": repeats > 1, "order": order}
        solution = TaylorHood(part, part.basis(meshes[1]), **settings, repeats=repeats)
    return solution, solution.seconds


def in_fenicsx(part, meshes, repeats):
    from taylor_hood_fenicsx import TaylorHood

    _, *solutions = (TaylorHood(part, part.basis(meshes[k > 0])) for k in range(1 + repeats))
    return solutions[0], statistics.median(solution.seconds for solution in solutions)


CODES = {"skfem-vem": ours, "NGSolve": in_ngsolve, "FEniCSx": in_fenicsx}


def measure(code, name, paths, repeats, is_small_strain, *settings):
    part = SMALL_STRAIN[name] if is_small_strain else CASES[name][0]
    meshes = [vem.load(path) for path in paths]
    held = 0 if code == "skfem-vem" else peak_megabytes()
    solution, seconds = CODES[code](part, meshes, repeats, *settings)
    memory, dofs = peak_megabytes() - held, getattr(solution, "dofs", len(solution.u))
    if code == "FEniCSx":
        from mpi4py.MPI import COMM_WORLD

        memory = COMM_WORLD.allreduce(memory)
        if COMM_WORLD.rank:
            return
    found = {"seconds": seconds, "memory": memory, "dofs": dofs, "value": part.measure(solution)}
    print(json.dumps(found))


@cache
def meshed(name, size):
    """The path of a file with a mesh of that size."""
    path = Path(FOLDER.name) / f"{name}-{size}.vtu"
    mesh = graded_bearing(GRADED.index(size)) if size in GRADED else CASES[name][0].mesh(size)
    mesh.save(path)
    return str(path)


def in_own_process(code, name, size, repeats=1, is_small_strain=False, *settings, ranks=None):
    command, environment = [sys.executable], os.environ
    if code == "FEniCSx":
        command, environment = launcher(ranks or os.cpu_count())
    paths = meshed(name, CASES[name][1]["small"]), meshed(name, size)
    arguments = code, name, paths, repeats, is_small_strain, *settings
    command += [__file__, "--measure", json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def medians(runs):
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def compare(name, found):
    """A row for each code, with its ratios to the first."""
    first = next(iter(found.values()))
    for code, own in found.items():
        assert abs(own["value"] / first["value"] - 1) < AGREEMENT, "the answers differ"
        slower, larger = (own[key] / first[key] for key in ("seconds", "memory"))
        figures = (
            f"{own['seconds']:.3g} s ({slower:.2f}×)",
            f"{own['memory']:.0f} MB ({larger:.2f}×)",
        )
        row(name.title(), f"{own['dofs']:,.0f}", code, *figures, f"{own['value']:.5g}")


def small(name, options):
    """Each process solves nine times, since one solve is short."""
    size = CASES[name][1]["small"]
    found = {code: in_own_process(code, name, size, 9) for code in options.codes}
    if "FEniCSx" in found:
        alone = in_own_process("FEniCSx", name, size, 9, ranks=1)
        found["FEniCSx"] = min(found["FEniCSx"], alone, key=lambda each: each["seconds"])
    compare(name, found)


def large(name, options):
    """The slower peer runs once, and so does one that takes over two minutes."""
    size, codes = CASES[name][1]["large"], options.codes
    runs = {code: [in_own_process(code, name, size)] for code in codes}
    peers = {code: runs[code][0]["seconds"] for code in codes if code != "skfem-vem"}
    again = [code for code in codes if peers.get(code, 0) <= min([120, *peers.values()])]
    for code in again * (options.runs - 1):
        runs[code].append(in_own_process(code, name, size))
    compare(name, {code: medians(runs[code]) for code in codes})


def routes(name, codes):
    """Yields each route's code and description, and the sizes and settings that it tries."""
    meshes = {"uniform": SIZES[name]} | ({"graded": GRADED} if name == "bearing" else {})
    for (kind, sizes), code in product(meshes.items(), codes):
        for order in ORDERS[code]:
            settings = (order,) if code == "NGSolve" else ()
            yield code, f"order {order}, {kind}", [(size, *settings) for size in sizes]
    if "skfem-vem" in codes:
        yield "skfem-vem", "adaptive", [(FIRST[name], budget) for budget in BUDGETS]


def accuracy(name, options):
    """Each route's time at finite strain on its first accurate mesh, or else its last error."""
    for code, route, tries in routes(name, options.codes) if name in SIZES else ():
        for size, *settings in tries:
            found = in_own_process(code, name, size, 1, True, *settings)
            error = found["value"] / SMALL_STRAIN[name].value - 1
            if abs(error) <= ACCURATE or found["seconds"] > SLOW:
                break
        time_taken = f"Not reached after {found['seconds']:.3g} s at small strain"
        if abs(error) <= ACCURATE:
            time_taken = f"{in_own_process(code, name, size, 3, False, *settings)['seconds']:.3g} s"
        row(name.title(), f"{code}, {route}", f"{found['dofs']:,}", percent(error), time_taken)


def scaling(name, options):
    """Our solve with about ten times the DOFs, up to the large mesh."""
    sizes = [factor * CASES[name][1]["large"] for factor in (2.45, 1)]
    rounds = [
        [in_own_process("skfem-vem", name, size) for size in sizes] for _ in range(options.runs)
    ]
    coarse, fine = map(medians, zip(*rounds, strict=True))
    row(
        name.title(),
        *(
            f"{coarse[k]:,.6g} to {fine[k]:,.6g} ({fine[k] / coarse[k]:.1f}×)"
            for k in ("dofs", "seconds")
        ),
    )


def million(name, _):
    if name == "bearing":
        compare(name, {"skfem-vem": in_own_process("skfem-vem", name, 1.38)})


def main():
    tables = {table.__name__: table for table in (small, large, accuracy, scaling, million)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=f"by default all of {', '.join(tables)}")
    parser.add_argument("--parts", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--codes", nargs="+", choices=CODES, default=CODES)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(*json.loads(options.measure))
        return
    for table in options.tables or tables:
        print(f"\n{table.title()}\n")
        for name in options.parts:
            tables[table](name, options)


if __name__ == "__main__":
    main()
