"""Reproduce Bao and Jaksch's figures and tables, and run what they only propose.

Finished work is kept in results/paper/cache, so an interrupted run resumes. Delete that folder
after changing the solver or an experiment.
"""

import argparse
import importlib
import sys

import jax

from experiments.paper.report import Report
from experiments.paper.store import CACHE

EXPERIMENTS = (
    "reference",
    "variants",
    "convergence",
    "critical",
    "rubidium",
    "arrest",
    "thresholds",
    "limits",
    "figures",
)


def main() -> int:
    parser = argparse.ArgumentParser("python -m experiments.paper", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}; default: all")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="coarse meshes, to test the scripts")
    size.add_argument(
        "--paper-box", action="store_true", help="the paper's box for Figures 1e and 1f (an hour)"
    )
    options = parser.parse_args()
    for name in set(options.names) - set(EXPERIMENTS):
        parser.error(f'There is no experiment "{name}". Choose from {", ".join(EXPERIMENTS)}.')

    jax.config.update("jax_enable_x64", True)
    folder = CACHE.parent / ("quick" if options.quick else "full")
    folder.mkdir(parents=True, exist_ok=True)
    report, names = Report(folder, options.quick, options.paper_box), options.names or EXPERIMENTS
    try:
        for n, name in enumerate(names, 1):
            print(f"[{n}/{len(names)}] {name}", flush=True)
            importlib.import_module(f"experiments.paper.{name}").main(report)
    except KeyboardInterrupt:
        print("\nInterrupted. Run the same command to resume.", file=sys.stderr)
        return 130
    print(f"Figures and tables are in {folder}")
    for claim in report.failures:
        print(f"Does not hold: {claim}", file=sys.stderr)
    return 1 if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
