import pytest
import QuantLib as ql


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
