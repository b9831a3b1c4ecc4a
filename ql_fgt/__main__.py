"""Price a built-in trade beside QuantLib's engines."""

import argparse
import sys

from ql_fgt._api import demo, precompile
from ql_fgt._base.cache_files import PORTABLE_LEVELS
from ql_fgt._base.errors import FgtError

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m ql_fgt", description=__doc__)
    parser.add_argument(
        "--compile", action="store_true", help="instead, compile every kernel now, so that no later run waits"
    )
    parser.add_argument(
        "--cpu",
        choices=PORTABLE_LEVELS,
        help="with --compile: compile for every processor of this level, as for an image, and not only for this one",
    )
    options = parser.parse_args()
    if options.cpu and not options.compile:
        parser.error("--cpu needs --compile")
    try:
        precompile.main(options.cpu) if options.compile else demo.main()
    except FgtError as error:
        sys.exit(f"ql_fgt: {error}")
