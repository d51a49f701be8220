"""How set-up, assembly, the whole solve and memory grow, each size in a process of its own."""

import json
import statistics
import subprocess
import sys
import time

import skfem
from contenders import median_time, ours, peak_megabytes, squares

import skfem_vem as vem


def measure(n):
    ours(*squares(4))
    p, cells = squares(n)
    idle, started = peak_megabytes(), time.perf_counter()
    _, assemble = ours(p, cells)
    result = {"whole solve": time.perf_counter() - started, "peak memory": peak_megabytes()}
    result["memory above idle"] = result["peak memory"] - idle

    def set_up():
        basis = vem.Basis(
            vem.MeshPolygon.from_cells(p, cells), skfem.ElementVector(vem.ElementVEM1())
        )
        # A large solid builds its terms at their first use.
        vem.Solid(basis, vem.NeoHookean(E=200, nu=0.3)).tangent(basis.zeros())

    return result | {
        "set-up and first tangent": median_time(set_up, 3),
        "assembly": median_time(assemble),
    }


def in_own_process(n, runs):
    results = [
        json.loads(subprocess.check_output([sys.executable, __file__, str(n)])) for _ in range(runs)
    ]
    return {key: statistics.median(result[key] for result in results) for key in results[0]}


if len(sys.argv) > 1:
    print(json.dumps(measure(int(sys.argv[1]))))
else:
    small, large, huge = in_own_process(158, 3), in_own_process(500, 3), in_own_process(1000, 1)
    print(
        "| Seconds or MB | 24,964 cells | 250,000 cells | Growth | 2,004,002 unknowns |\n"
        "|---|---|---|---|---|"
    )
    for key in small:
        print(
            f"| {key} | {small[key]:.3g} | {large[key]:.4g} | {large[key] / small[key]:.1f}× | "
            f"{huge[key]:.4g} |"
        )
