"""A whole `planner report` on the shop, beside importing the libraries. Run: python benchmarks/report.py"""

import tempfile
from pathlib import Path

from processes import PLANNER, measure, with_ratio

SHOP = Path(__file__).parents[1] / "examples/shop.yaml"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for method in ("analytic", "auto"):
            run = measure([PLANNER, "report", str(SHOP), "--method", method, "-o", f"{folder}/shop.html"], rounds=3)
            print(f"{method}: {with_ratio(run.seconds) if run else 'too slow'}")
