"""Skips for old QuantLib releases, and clean QuantLib settings for every test."""

import pytest
import QuantLib as ql

from tests.support.releases import has_release


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "needs_quantlib(release): skip on an older one, which cannot build the inputs"
    )


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs_quantlib"):
        if not has_release(*marker.args):
            pytest.skip(f"needs QuantLib {marker.args[0]}")


@pytest.fixture(autouse=True)
def restore_quantlib_globals():
    """No test inherits another's evaluation date, settings or fixings."""
    yield
    settings = ql.Settings.instance()
    settings.resetEvaluationDate()
    settings.includeReferenceDateEvents = False
    settings.includeTodaysCashFlows = None
    settings.enforcesTodaysHistoricFixings = False
    ql.IborCoupon.createAtParCoupons()
    ql.IndexManager.instance().clearHistories()
