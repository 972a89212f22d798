"""Run by `benchmarks.baseline` under the peer's own Python: fit a matrix with `statistical-clear-sky`."""

import sys
import time

import numpy as np
from solardatatools import clear_day_detection
from statistical_clear_sky.algorithm.iterative_fitting import IterativeFitting


def main(source: str, target: str) -> None:
    # The peer looks for its day weights under a name that has since moved, and else weighs all days alike.
    clear_day_detection.find_clear_days = clear_day_detection.ClearDayDetection().find_clear_days
    matrix = np.load(source)
    began = time.process_time()
    fit = IterativeFitting(matrix, rank_k=6, solver_type="CLARABEL")
    fit.execute(verbose=False)
    np.savez(target, fitted=fit.estimated_power_matrix, seconds=time.process_time() - began)


if __name__ == "__main__":
    main(*sys.argv[1:])
