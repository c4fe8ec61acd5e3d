"""Any PyMC model, as a model with both ways of fitting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bayesplank._errors import DataError
from bayesplank._inference.external import problem, sampler
from bayesplank._inference.external.fit import PyMCFit
from bayesplank._inference.fittable import Fittable
from bayesplank._inference.mcmc import pymc_graph
from bayesplank._inference.mcmc.sampling import Posterior
from bayesplank._inference.mcmc.settings import Settings
from bayesplank._types import Floats


class PyMCModel(Fittable):
    """What `from_pymc` returns. It follows any later change to `pymc_model` or to its data."""

    _fit_class = PyMCFit

    def __init__(self, pymc_model: Any, integrate: Any, potentials: Any) -> None:
        self.pymc_model, self._options = pymc_model, (integrate, potentials)
        self._read()

    def _read(self) -> None:
        self._problem = problem.read(self.pymc_model, *self._options)
        self._chains = sampler.Chains(self._problem)

    @property
    def _subject(self) -> problem.Live:  # type: ignore[override]
        if pymc_graph.state(self.pymc_model) != self._problem.state:
            self._read()
        return self._problem

    def _posterior(self, modes: Sequence[Floats], settings: Settings, seed: int) -> Posterior:
        return sampler.sample(self._subject, self._chains, modes, settings, seed)


def from_pymc(
    pm_model: Any,
    integrate: str | Sequence[str] = (),
    *,
    potentials: Mapping[str, str] | None = None,
) -> PyMCModel:
    """Fit any PyMC model with continuous parameters both ways, and compare the intervals.

    The likelihood is that of the observed variables, without the priors or the transforms'
    Jacobians. Each parameter keeps the range of its prior: positive under a HalfNormal, and between
    the bounds of a Uniform. The model's assumptions are not checked.

    This call compiles the model and looks for its mode, which takes some seconds.

    Parameters
    ----------
    pm_model
        A ``pm.Model``, such as the `pymc_model` of one of ours, or a built Bambi model's
        ``backend.model``.
    integrate
        The names of the random effects. The classical path integrates them out by Laplace's
        approximation, and the posterior samples them. A hierarchical model is refused without this.
    potentials
        Whether each ``pm.Potential``, by name, is part of the ``"likelihood"`` or the ``"prior"``.

    Returns
    -------
    PyMCModel
        With ``mle``, ``sample``, ``fit`` and ``loglik``. Names follow PyMC's, as in ``b[x]``.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:  # doctest: +SKIP
    ...     rate = pm.Gamma("rate", 2, 0.1)
    ...     pm.Poisson("count", rate, observed=[3, 7, 4, 6])
    >>> from_pymc(model).fit(seed=1).compare()  # doctest: +SKIP
    """
    if not hasattr(pm_model, "free_RVs"):
        raise DataError(
            f"from_pymc takes a pm.Model, not a {type(pm_model).__name__}. For one of ours, give "
            "model.pymc_model. For Bambi's, call model.build() and give model.backend.model."
        )
    return PyMCModel(pm_model, integrate, potentials)
