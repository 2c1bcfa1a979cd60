"""`python -m adaptive_hss` is `hss-solve`."""

from ._cli import main

if __name__ == "__main__":
    status = main()
    # If Ctrl-C fell within an exec, as when an import builds a dataclass, CPython deems it
    # unhandled and replaces the status of `python -m`. The next exec clears that mark.
    exec("")
    raise SystemExit(status)
