"""`make bench`: the samplers, the solver and the design space. Growth and calibration take longer, and run by name."""

import subprocess
import sys
import tempfile

import chemkin_pymc as ck

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        ck.fit(ck.load_study(ck.example("api_synthesis")), seed=1, out=folder, progress=False)
        for module, *arguments in (["samplers"], ["solver"], ["design_space", folder]):
            print(f"\n## {module}\n", flush=True)
            subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *arguments], check=True)
