"""Global barriers for any problem: a plain one as it is, and any other through a model of it."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from sbc_offline.sos.solver import OutOfTime, Solver, SolverCrash
from sbc_offline.synthesis.diagnosis import explanation
from sbc_offline.synthesis.diagnosis.impossibility import refuse_if_impossible
from sbc_offline.synthesis.failure import SynthesisFailure
from sbc_offline.synthesis.modelling.choice import Model
from sbc_offline.synthesis.modelling.excursion import with_excursion
from sbc_offline.synthesis.modelling.ranking import ranked_models
from sbc_offline.synthesis.settings import Settings
from sbc_offline.synthesis.unsteered.barrier import barriers_for_policies
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.checker import require_proof
from sbc_ros.certificate.sampling.model import constant_states
from sbc_ros.errors import InputError
from sbc_ros.model.problem import Problem

Keep = Callable[[Certificate], None]
# Returns a plain problem's certificate, not yet checked. A failure's cause is what stopped it.
PlainSearch = Callable[[Problem, Settings, Keep], Certificate]

_MOST_MODELS = 3
_TOP_DEGREE = 6
_STOPS = (OutOfTime, SolverCrash, MemoryError, KeyboardInterrupt)


@dataclass
class GlobalSearch:
    """Call it with the settings for a checked certificate, or a `SynthesisFailure`."""

    problem: Problem
    solver: str
    progress: Callable[[str], None]
    keep: Keep
    plain: PlainSearch
    _began: float = field(default_factory=time.monotonic)

    def __call__(self, settings: Settings) -> Certificate:
        problem, self._began = self.problem, time.monotonic()
        if problem.map is not None:
            raise InputError("synthesis: a global barrier cannot follow a `map`.")
        refuse_if_impossible(problem)
        if problem.is_plain and not constant_states(problem):
            certificate = self.plain(problem, settings, self.keep)
        else:
            certificate = self._modelled(settings)
        require_proof(certificate)
        return certificate

    def approximately(self, settings: Settings, failure: Exception) -> Certificate | None:
        """Return a certificate for a polynomial ODE's approximation, after all else has failed."""
        approximation = self.problem.approximation
        if not (self.problem.continuous and approximation.is_plain and approximation.map is None):
            return None
        with suppress(SynthesisFailure, InputError):
            if not isinstance(failure.__cause__, _STOPS):
                refuse_if_impossible(approximation)
                self.progress("No proof was found for the ODE. Trying its discrete approximation.")
                found = self.plain(approximation, settings, self.keep)
                require_proof(found)
                return with_excursion(self.problem, found)
        return None

    def _modelled(self, settings: Settings) -> Certificate:
        """Try a few models, and raise the first one's failure if none serves."""
        limit, failures = settings.time_limit, list[SynthesisFailure | InputError]()
        solver = Solver(self.solver, None if limit is None else self._began + limit)
        models = ranked_models(self.problem, solver)
        for _ in range(_MOST_MODELS):
            try:
                if (model := next(models, None)) is None:
                    break
                self.progress(_described(self.problem, model, again=bool(failures)))
                return self._on(model, self._with_time_left(settings), solver)
            except (SynthesisFailure, InputError) as failure:
                if isinstance(failure.__cause__, _STOPS):
                    raise
                failures.append(failure)
            except _STOPS as stop:
                raise explanation.stopped(
                    stop, getattr(failures[-1], "condition", "") if failures else ""
                ) from stop
        raise failures[0]

    def _on(self, model: Model, settings: Settings, solver: Solver) -> Certificate:
        def restated(certificate: Certificate) -> Certificate:
            return replace(certificate, problem=self.problem, sampling=model.sampling)

        if not model.problem.stand_in.clips:
            return restated(self.plain(model.problem, settings, lambda c: self.keep(restated(c))))
        best, top = None, settings.barrier_degree or _TOP_DEGREE
        try:
            for certificate, volume, degree in barriers_for_policies(model.problem, solver, top):
                self.keep(best := restated(certificate))
                seconds, news = time.monotonic() - self._began, f"safe set of volume {volume:.4g}"
                self.progress(f"{seconds:6.1f} s  {f'degree {degree}':<9}  {news}: proved")
                if settings.iterations == 0:
                    break
        except _STOPS:
            if best is None:
                raise
            self.progress("the search was stopped: keeping the last proved certificate")
        if best is None:
            raise explanation.no_policy(self.problem)
        return best

    def _with_time_left(self, settings: Settings) -> Settings:
        limit = settings.time_limit
        return replace(settings, time_limit=limit and limit - (time.monotonic() - self._began))


def _described(problem: Problem, model: Model, again: bool) -> str:
    """Say which model is searched, and where it is narrower than the safe set."""
    box, safe = model.sampling.box, problem.safe_box
    narrower = [
        f"{name} in [{box.low[i]:.4g}, {box.high[i]:.4g}]"
        for i, name in enumerate(problem.states)
        if i not in model.sampling.left_out and box.radius[i] < safe.radius[i]
    ]
    degree = max(f.degree() for f in model.problem.dynamics)
    return (
        f"{'Trying another' if again else 'Using a'} model of degree {degree} with proved error "
        f"bounds{', for ' * bool(narrower)}{' and '.join(narrower)}."
    )
