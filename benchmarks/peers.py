"""Whole solve, assembly and peak memory beside NGSolve and FElupe: medians of interleaved runs."""

import argparse
import json
import statistics
import subprocess
import sys
from pathlib import Path

GROUPS = [
    ["skfem-vem", "NGSolve Q1", "FElupe Q1", "FElupe Q1, symmetric SuperLU"],
    ["skfem-vem Q2", "NGSolve Q2"],
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--cells", type=int, default=256, help="along each side")
parser.add_argument("--runs", type=int, default=5)
options = parser.parse_args()


def run(name):
    command = [sys.executable, Path(__file__).with_name("contenders.py"), name, str(options.cells)]
    return json.loads(
        subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1]
    )


print("| Code | Whole solve | Residual and tangent | Peak memory | Tip |\n|---|---|---|---|---|")
for names in GROUPS:
    rounds = [[run(name) for name in names] for _ in range(options.runs)]
    medians = [
        {key: statistics.median(r[key] for r in runs) for key in runs[0]}
        for runs in zip(*rounds, strict=True)
    ]
    for name, result in zip(names, medians, strict=True):
        assert abs(result["tip"] / medians[0]["tip"] - 1) < 0.1 / options.cells, (
            "the answers differ"
        )
        times = [
            f"{result[key]:.3g} s ({result[key] / medians[0][key]:.1f}×)"
            for key in ("solve", "assembly")
        ]
        print(
            f"| {name} | {' | '.join(times)} | {result['memory']:.0f} MB | {result['tip']:.6f} |",
            flush=True,
        )
