"""Run the studies behind docs/evidence/accuracy.md, and those of focus= and wide data."""

import argparse
import time
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.selection import decoys, focus, sets, simulated, wide

STUDIES = {
    study.__name__: study
    for study in (
        simulated.paper,
        simulated.harder,
        decoys.tables,
        wide.wide,
        wide.times,
        focus.focus,
        sets.sets,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.selection", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="study", help=", ".join(STUDIES))
    parser.add_argument("--share", type=float, default=1.0, help="a factor on the replicates")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}")
    warnings.simplefilter("ignore")  # The chains are short on purpose.
    for study in options.studies or STUDIES:
        start = time.process_time()
        with threadpool_limits(1):
            tables = STUDIES[study](options.share)
        for name, table in tables.items():
            table.round(3).to_csv(options.out / f"selection_{name}.csv", index=False)
            print(f"\n{name}\n{table.round(3).to_string(index=False)}")
        print(f"{study}: {time.process_time() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
