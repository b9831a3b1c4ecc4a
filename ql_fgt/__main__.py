"""Price a built-in trade beside QuantLib's engines."""

import argparse
import sys

from ql_fgt._api import demo, precompile
from ql_fgt._base.errors import FgtError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m ql_fgt", description=__doc__)
    parser.add_argument(
        "--compile", action="store_true", help="instead, compile every kernel now, so that no later run waits"
    )
    try:
        precompile.main() if parser.parse_args().compile else demo.main()
    except FgtError as error:
        sys.exit(f"ql_fgt: {error}")
