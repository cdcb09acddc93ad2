"""Run the benchmarks named on the command line, or all of them; exit 1 if a target is missed."""

import argparse
import warnings

from benchmarks import coverage, designs, files, gaps, growth, mixed, options, ratios, rejections
from ijse import IJSEWarning
from scripts.provenance import hardware

BENCHMARKS = {
    "reproduce": ratios.reproduce,
    "draws": ratios.draws,
    "mediation": ratios.mediation,
    "multilevel": ratios.multilevel,
    "mixed": mixed.cost,
    "alarms": mixed.alarms,
    "regression": designs.regression,
    "groups": designs.groups,
    "covariates": designs.covariates,
    "coverage": coverage.coverage,
    "options": options.cost,
    "options-coverage": options.coverage,
    "incomplete": gaps.cost,
    "small-icc": coverage.small_icc,
    "size": rejections.size,
    "power": rejections.power,
    "csv": files.large_csv,
    "rows": growth.rows,
    "memmap": growth.memmap,
    "replications": growth.replications,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(BENCHMARKS)}")

    warnings.simplefilter("ignore", IJSEWarning)  # about the made-up data, not the timings
    print(hardware())
    missed = False
    for name in names:
        print(f"\n{name}", flush=True)
        for line in BENCHMARKS[name]():
            print(f"  {line}", flush=True)
            missed |= line.met is False
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
