"""Results show the same cells as text and as HTML."""

import math
from xml.etree import ElementTree

import ql_fgt
from ql_fgt._base.tables import Table, Tabular, format_table, price_format
from tests.support.dollar_desk import DollarDesk


class Example(Tabular):
    def _sections(self):
        return [
            "a < b",
            Table({"name & kind": ["<b>", None], "value": [1.5, -20.25]}, {"value": ".1e"}),
            "end",
        ]


def parsed(result):
    return ElementTree.fromstring(f"<body>{result._repr_html_()}</body>")


def test_text_and_html():
    lines = ["a < b", "name & kind     value", "<b>           1.5e+00", "             -2.0e+01", "", "end"]
    assert str(Example()).splitlines() == lines
    page = parsed(Example())
    assert [paragraph.text for paragraph in page.iter("p")] == ["a < b", "end"]
    rows = [[cell.text for cell in row] for row in page.iter("tr")]
    assert rows == [["name & kind", "value"], ["<b>", "1.5e+00"], [None, "-2.0e+01"]]


def test_amounts_of_any_size_read_well():
    assert format_table({"x": [1e7, -1234567.8, 0.25]}).split() == ["x", "10000000", "-1234568", "0.25"]
    columns = [0.038], [None, -380650.3, math.nan], [1e12], []
    assert [price_format(prices, 10) for prices in columns] == [".10f", ".5f", ".2f", ".10f"]


def test_every_result_with_columns_shows_in_a_notebook():
    desk = DollarDesk()
    trade, engine = desk.bermudan(4, 1), ql_fgt.FgtSwaptionEngine(desk.model)
    fitted = ql_fgt.FgtSwaptionEngine(desk.model, vols=desk.vols).calculate(trade)
    results = [
        ql_fgt.AssetOptionResult(8.25, 1e-7, 400),
        fitted,
        fitted.calibration,
        ql_fgt.MonteCarloSwaptionEngine(desk.model, paths=100).calculate(trade),
        ql_fgt.calibrate(desk.model, ql_fgt.coterminal_helpers(trade, desk.vols), fixed=["reversion"]),
        ql_fgt.compare(trade, desk.model, []),
        ql_fgt.exercise_decision(trade, engine),
        ql_fgt.exercise_decision([trade], engine),
        ql_fgt.exposure(trade, engine, [desk.today + 100], paths=10),
        ql_fgt.price_book([trade, None], engine),
        ql_fgt.risk(trade, engine, desk.rates),
        ql_fgt.risk([trade, None], engine, desk.rates),
    ]
    with_columns = {kind for name in ql_fgt.__all__ if hasattr(kind := getattr(ql_fgt, name), "to_dict")}
    assert with_columns <= set(map(type, results))
    for result in results:
        page = parsed(result)
        assert page.findall(".//td")
        assert " ".join(page.itertext()).split() == str(result).split()
