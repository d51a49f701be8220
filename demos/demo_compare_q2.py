"""Both virtual elements beside Q2, on a problem of your own."""

import skfem_vem as vem
from skfem_vem.study import Problem, converge

bracket = Problem(
    "bracket",
    vem.MooneyRivlin(E=200, nu=0.499),
    [vem.Displacement("left", x=0, y=0), vem.Pressure("top", 1)],
    probe=(3, 1),
    shape=lambda x: (3 * x[0], 0.6 * x[0] + x[1] * (1 - 0.6 * x[0])),
)
results = converge(bracket, ["VRN", "Q2"], levels=[1, 2, 3, 4], orders=[1, 2], reference_level=6)

print(results)
print("Rates in H1:", {label: round(rate, 2) for label, rate in results.rates("h1").items()})
assert all(row.probe_error < 0.02 for row in results.select(level=4))
results.plot("unknowns", "h1", path="compare_q2.png")
results.to_csv("compare_q2.csv")
