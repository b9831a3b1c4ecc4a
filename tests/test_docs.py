"""The README's code and the examples run, and the manual's links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest
import QuantLib as ql
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_readme_example(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", PAGES[0].read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec(code, names)
    npv, error = map(float, capsys.readouterr().out.split())
    names["swaption"].setPricingEngine(ql.FdG2SwaptionEngine(names["model"]))
    assert npv == pytest.approx(names["swaption"].NPV(), abs=2e-4)
    assert 0 < error < 1e-8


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
