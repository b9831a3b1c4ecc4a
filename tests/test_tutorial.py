"""The tutorial runs in a real kernel, and what it says of its numbers is true."""

import json
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[1] / "examples" / "tutorial.ipynb"

# A last cell, which hands back the tutorial's numbers and QuantLib's own beside them.
FIGURES = """
import json

def bachelier(option):
    option.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.SwaptionVolatilityStructureHandle(vols)))
    return option.NPV()

print(json.dumps({
    "fitted": fit.model_prices.tolist(),
    "quoted": [bachelier(option) for option in europeans],
    "prices": [row.price for row in comparison],
    "error": trade.errorEstimate(),
    "npv": result.npv,
    "own": result.european_values.tolist(),
    "own_quoted": [bachelier(european(swap(start, 8, 0.039))) for start in range(1, 8)],
    "rate_delta": risk.quote_deltas[:len(rates)].sum(),
    "gains": {name: gain.tolist() for name, gain in gains.items()},
    "epe": profile.epe.tolist(),
    "cva": cva,
}))
"""


def run(notebook):
    """With no directories of kernels to choose from, the kernel is this interpreter."""
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    NotebookClient(notebook, km=manager).execute(cleanup_kc=True, cwd=TUTORIAL.parent)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def shown(notebook):
    """The kinds of rich output, in order."""
    return [sorted(output.data) for output in outputs(notebook) if "data" in output]


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(TUTORIAL, as_version=4)
    saved = shown(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(FIGURES))
    run(notebook)

    assert shown(notebook) == saved
    assert saved.count(["image/png", "text/plain"]) == saved.count(["text/html", "text/plain"]) == 5
    assert not [output.text for output in outputs(notebook) if "Warning: " in output.get("text", "")]

    found = json.loads(notebook.cells[-1].outputs[-1].text)
    assert found["fitted"] == pytest.approx(found["quoted"], rel=0.02)
    ours, finite_differences, tree = found["prices"]
    assert finite_differences == pytest.approx(ours, rel=1e-3)
    assert tree == pytest.approx(ours, rel=1e-2)
    assert found["error"] < 0.1
    assert found["own"] == pytest.approx(found["own_quoted"], abs=0.1)
    assert max(found["own"]) < found["npv"] < sum(found["own"])

    (down, up), hedged = found["gains"]["unhedged"], found["gains"]["hedged"]
    assert found["rate_delta"] == pytest.approx((up - down) / 0.002, rel=1e-3)
    assert 0 < min(hedged) <= max(hedged) < 0.02 * up

    # Until the first payment the discounted value is a martingale, and the CVA is the loss on the EPE.
    assert found["epe"][:12] == pytest.approx([found["npv"]] * 12, rel=0.03)
    years = np.arange(len(found["epe"])) / 12
    assert found["cva"] == pytest.approx(0.6 * 0.02 / 12 * np.exp(-0.02 * years) @ found["epe"], rel=0.02)


def test_its_links_lead_somewhere():
    links = re.findall(r"\]\((\.\.[^)]+)\)", TUTORIAL.read_text(encoding="utf-8"))
    assert links and all((TUTORIAL.parent / link).exists() for link in links)
