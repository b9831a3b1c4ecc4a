"""The registry, the manual and QuantLib's classes agree on which methods are wrapped."""

import re
from pathlib import Path

import QuantLib as ql

from ql_fgt._plugin.patches.registry import PATCHES, patch
from tests.support.releases import has_release

MANUAL = Path(__file__).parents[2] / "docs" / "engines.md"


def listed_as(owner):
    """One row stands for all the bootstrapped curves, and one for the cubes: each release has other kinds."""
    name = owner.__name__.split(".")[0]
    if name.endswith("SwaptionVolatilityCube"):
        return "SwaptionVolatilityCube"
    return "PiecewiseYieldCurve" if name.startswith(("Piecewise", "_Piecewise", "Global")) else name


REGISTERED = {(listed_as(owner), name) for owner, name in PATCHES}


def test_the_manual_pins_the_wrapped_methods():
    section = MANUAL.read_text(encoding="utf-8").split("## Wrapped methods")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|(.*?)\|", section, re.MULTILINE)
    absent = "before" if has_release("1.44") else "from"
    listed = {
        (owner, name)
        for owner, names in rows
        for name, releases in re.findall(r"`(\w+)`(?: \((\w+) 1\.44\))?", names)
        if releases != absent
    }
    assert listed == REGISTERED


def is_ours(function):
    return getattr(function, "__globals__", {}).get("__name__", "").startswith("ql_fgt")


def test_nothing_is_wrapped_past_the_registry():
    ours = {
        (listed_as(owner), name)
        for owner in vars(ql).values()
        if isinstance(owner, type) or owner is ql._QuantLib
        for name, member in vars(owner).items()
        if is_ours(member.fset if isinstance(member, property) else member)
    }
    assert ours == REGISTERED


def test_wrapping_twice_wraps_once():
    original = ql.Instrument.NPV.__wrapped__
    patch(ql.Instrument, "NPV")(PATCHES[ql.Instrument, "NPV"])
    assert ql.Instrument.NPV.__wrapped__ is original
