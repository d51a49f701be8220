"""The import and the README's program as whole processes, before and after compilation."""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from contenders import median_time

program = re.search(
    r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(), re.DOTALL
)[1]
with tempfile.TemporaryDirectory() as folder:

    def run(code):
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        subprocess.run(
            [sys.executable, "-c", code],
            check=True,
            cwd=folder,
            env=environment,
            stdout=subprocess.DEVNULL,
        )

    print(f"README program, first run: {median_time(partial(run, program), 1):.1f} s")
    print(f"README program, later runs: {median_time(partial(run, program)):.2f} s")
    for module in ("skfem_vem", "skfem"):
        print(f"import {module}: {median_time(partial(run, f'import {module}')):.2f} s")
