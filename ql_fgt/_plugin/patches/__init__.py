"""Every QuantLib method that the package wraps. Each wrapper hands over to the original unless we are needed."""

from ql_fgt._plugin.patches import bonds, calibration, composites, instruments


def install() -> None:
    for module in (instruments, bonds, composites, calibration):
        module.install()
