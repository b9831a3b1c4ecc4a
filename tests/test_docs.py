"""The README's code and the examples run, and the manual's links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest
import QuantLib as ql
from matplotlib import pyplot

import ql_fgt
from tests.support.differences import quote_slope

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def test_readme_examples(capsys):
    readme = PAGES[0].read_text(encoding="utf-8")
    pricing, hedging, steepener = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)
    names = {}
    exec(pricing, names)
    printed = capsys.readouterr().out
    npv, error = map(float, printed.split()[:2])
    shown, found = (
        dict(re.findall(r"^(\w+Engine) +(\S+)", text, re.MULTILINE)) for text in (readme, printed)
    )
    assert len(found) == 3
    for engine, price in found.items():
        assert float(shown[engine]) == pytest.approx(float(price), abs=1e-8)
    swaption, swap = names["swaption"], names["swap"]
    swaption.setPricingEngine(ql.FdG2SwaptionEngine(names["model"]))
    assert npv == pytest.approx(swaption.NPV(), abs=2e-4)
    assert 0 < error < 1e-8

    exec(hedging, names)
    swaps_held = float(capsys.readouterr().out.split()[-1])
    swaption.setPricingEngine(names["engine"])
    option_delta, swap_delta = (quote_slope(names["rate"], trade.NPV) for trade in (swaption, swap))
    assert swaps_held == pytest.approx(-option_delta / swap_delta, rel=1e-4)

    exec(steepener, names)
    curve, leg = names["curve"], names["leg"]
    redemption = 100 * curve.discount(leg[-1].date())
    at_the_cap = redemption + sum(6 * curve.discount(coupon.date()) for coupon in leg)
    assert redemption < float(capsys.readouterr().out) < at_the_cap


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    assert set(ql_fgt.__all__) <= set(re.findall(r"`(\w+)`", text))


def test_porting_has_each_of_quantlibs_engines():
    engines = {
        name for name in dir(ql) if re.fullmatch(r"(?!YoY)\w*(Swaption|Callable\w*Bond|CapFloor)Engine", name)
    }
    rows = re.findall(r"^\| (.*?) \|", (ROOT / "docs/porting.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(re.findall(r"\w+Engine", " ".join(rows))) == engines


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/method.md", "docs/model.md"])
def test_the_files_that_a_page_names_exist(page):
    names = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / page).read_text(encoding="utf-8"))
    files = [
        path
        for folder in ("ql_fgt", "tests", "benchmarks")
        for path in [ROOT / folder, *(ROOT / folder).rglob("*")]
    ]
    assert names
    assert not [name for name in names if not any(path.match(name) for path in files)]


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("Agg")
    runpy.run_path(str(example), run_name="__main__")
    pyplot.close("all")
    output = capsys.readouterr().out
    assert output.strip() or list(tmp_path.glob("*.png"))
    assert example.stem == "book" or not re.search(r"\b(nan|inf)\b", output)  # that one shows a failed trade


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )
