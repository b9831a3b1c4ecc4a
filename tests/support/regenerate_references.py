"""Price the reference trades by the independent pricer, and rewrite the stored values. All of them take minutes."""

import argparse
import json
import math
import time
from pathlib import Path

from tests.support.calibrated_cases import CALIBRATED, CALIBRATED_VALUES
from tests.support.reference_cases import CASES, REFERENCE
from tests.support.reference_pricer import converged_price

_ACCURACY = 1e-12
_MAX_TERMS = 2e10  # a few minutes a run
_TRADES = CASES | {name: CALIBRATED[name] for name in ("annual_10y", "annual_30y")}  # the rest take hours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(_TRADES)}")
    names = parser.parse_args().names or _TRADES
    if unknown := set(names) - set(_TRADES):
        parser.error(f"no such trade: {', '.join(sorted(unknown))}")
    for name in names:
        start = time.process_time()
        price, gap = converged_price(*_TRADES[name](), _ACCURACY, _MAX_TERMS)
        if not math.isfinite(gap):
            parser.error(f"{name} is out of the reference pricer's reach")
        values, file = (REFERENCE, "reference") if name in CASES else (CALIBRATED_VALUES, "calibrated")
        change = price - values.get(name, {}).get("npv", math.nan)
        values[name] = {"npv": round(price, 13), "uncertainty": float(f"{max(gap, _ACCURACY):.1e}")}
        Path(__file__).with_name(f"{file}_values.json").write_text(json.dumps(values, indent=1) + "\n")
        seconds = time.process_time() - start
        print(
            f"{name}: {price:.13f}, moved by {change:.0e}, last runs {gap:.0e} apart, {seconds:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    main()
