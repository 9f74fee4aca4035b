"""The time of a cold `jaxdnls demo`, against that of another version in the same run.

Run as `python -m experiments.cold_demo [REVISION [REPEATS]]` in a clone. The revision is that of
the first release by default. Cold means a new process with no compiled program in any cache.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]


def demo(tree: Path, scratch: Path) -> tuple[float, float, float]:
    """The seconds on the clock and on the processors, and K3."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    environment |= {"PYTHONPATH": str(tree), "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    environment["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=scratch)

    def run(*words: str) -> bytes:
        command = [sys.executable, "-m", "jaxdnls", *words]
        return subprocess.check_output(command, cwd=scratch, env=environment)

    run("--version")  # an installed package has its bytecode
    used, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    k3 = json.loads(run("demo", "--json"))["parameters"]["K3"]["value"]
    wall = time.perf_counter() - start
    return wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used, k3


def main(revision: str = "ef67031", repeats: str = "3") -> None:
    with tempfile.TemporaryDirectory() as folder:
        scratch, old = Path(folder), Path(folder) / "old"
        old.mkdir()
        archive = subprocess.check_output(["git", "archive", revision, "jaxdnls"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        rounds = [(demo(old, scratch), demo(ROOT, scratch)) for _ in range(int(repeats))]
    before, now = map(min, zip(*rounds, strict=True))
    for name, (wall, processor, k3) in (revision, before), ("this tree", now):
        print(
            f"{name:<10} {wall:5.1f} s, {processor:5.1f} s of processor time, K3 = {k3:.4g} cm^6/s"
        )
    print(f"ratio      {now[0] / before[0]:5.2f}    {now[1] / before[1]:5.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
