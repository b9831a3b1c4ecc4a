"""`python -m ql_fgt` prices a built-in trade beside QuantLib's engines."""

from ql_fgt._api.demo import main

if __name__ == "__main__":
    main()
