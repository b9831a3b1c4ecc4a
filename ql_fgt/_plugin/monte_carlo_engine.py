"""The least-squares Monte Carlo engine."""

from ql_fgt._base.checks import integer_between
from ql_fgt._baselines.monte_carlo import MonteCarloMethod
from ql_fgt._plugin.engines import Engine
from ql_fgt._plugin.gaussian_model import Model
from ql_fgt._readers.models import ModelReader, model_reader
from ql_fgt._readers.targets.target_reader import TargetReader
from ql_fgt._risk.pricing import Pricing


class MonteCarloSwaptionEngine(Engine):
    """Least-squares Monte Carlo, as a baseline for the two FGT engines, whose instruments and models it takes.

    `errorEstimate()` is the standard error. The fitted rule is not the best one, so a Bermudan right is
    also biased low, by an amount that more paths do not remove and that the standard error leaves out.

    Args:
        model: A `ql.G2`, `ql.HullWhite`, `ql.Gsr` or `GaussianModel`.
        paths: How many paths are priced, from 100 to 1e9. The exercise rule is fitted on up to 100,000 others.
        seed: The same seed gives the same price.

    Raises:
        FgtError: If the model is not supported, or a setting is out of range.
    """

    def __init__(self, model: Model, *, paths: int = 100_000, seed: int = 0) -> None:
        self._paths = integer_between("paths", paths, 100, 10**9)
        self._seed = integer_between("seed", seed, 0, 2**64 - 1)
        super().__init__(model_reader(model), Pricing(MonteCarloMethod(self._paths, self._seed)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({type(self.model).__name__}, paths={self._paths}, seed={self._seed})"


class LeastSquaresMonteCarlo(Engine):
    """Least-squares Monte Carlo for any instrument and curves. `compare` uses it where QuantLib has no engine."""

    def __init__(
        self,
        model: ModelReader,
        paths: int,
        targets: TargetReader | None = None,
        *,
        use_pricers: bool = False,
    ) -> None:
        super().__init__(model, Pricing(MonteCarloMethod(paths, seed=0)), targets, use_pricers=use_pricers)
