"""A whole `planner report` on the shop, beside importing the libraries. Run: python benchmarks/report.py"""

import tempfile
from pathlib import Path

from processes import PLANNER, YARDSTICK, measure

SHOP = Path(__file__).parents[1] / "examples/shop.yaml"

if __name__ == "__main__":
    yardstick = measure(YARDSTICK, rounds=5).seconds
    print(f"T = {yardstick:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for method in ("analytic", "auto"):
            run = measure([PLANNER, "report", str(SHOP), "--method", method, "-o", f"{folder}/shop.html"], rounds=3)
            print(f"{method}: {run.seconds:.2f} s = {run.seconds / yardstick:.1f} T" if run else f"{method}: too slow")
