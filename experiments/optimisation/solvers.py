"""distsim and its peers. Each takes a case and a trial's number, and returns its answer.

All get the problem's budget, its initial point and common random numbers, and none gets gradients.
A peer's point is rounded and brought within the constraints before it is simulated.
"""

import warnings

import cma
import numpy as np
import optuna
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import _set_up_rngs

import distsim

CMA_REPLICATIONS = 5  # common to a generation
OPTUNA_REPLICATIONS = 30  # common to all trials
SEEDS_A_TRIAL = 100_000


def by_distsim(case, trial):
    names = [f"x{index}" for index in range(len(case.ranges))]
    vary = {}
    for name, (low, high) in zip(names, case.ranges, strict=True):
        vary[name] = range(low, high + 1) if isinstance(low, int) else (low, high)
    with warnings.catch_warnings(action="ignore"):
        result = distsim.optimize(
            lambda seed, **values: case.model(seed, **values),
            vary=vary,
            subject_to=case.subject_to,
            start=dict(zip(names, case.start, strict=True)),
            budget=case.budget,
            seed=trial,
            workers=0,
            progress=False,
        )
    return tuple(result.best.values())


def by_simopt(solver, case, trial):
    class Mended(problem_directory[case.name]):
        def vector_to_factor_dict(self, vector):
            return super().vector_to_factor_dict(case.allowed(vector))

        def replicate(self, x):
            return super().replicate(case.allowed(x))

    problem = Mended()
    _set_up_rngs(solver, problem, trial)
    with warnings.catch_warnings(action="ignore"):
        steps = solver.run(problem)
    return case.allowed(steps[steps.budget <= case.budget].solution.iloc[-1])


def by_astro_df(case, trial):
    solver = solver_directory["ASTRODF"](fixed_factors={"use_gradients": False})
    return by_simopt(solver, case, trial)


def by_nelder_mead(case, trial):
    return by_simopt(solver_directory["NELDMD"](), case, trial)


def by_cma(case, trial):
    low, high = np.array(case.ranges, float).T
    padding = [0.5] * (len(low) == 1)  # it needs two coordinates

    def point(unit):
        return case.allowed(low + np.array(unit[: len(low)]) * (high - low))

    first = [*((np.array(case.start) - low) / (high - low)).clip(0.01, 0.99), *padding]
    options = {"bounds": [0, 1], "seed": trial + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(first, 0.25, options)
    for generation in range(case.budget // (CMA_REPLICATIONS * strategy.popsize)):
        seed = trial * SEEDS_A_TRIAL + generation * CMA_REPLICATIONS
        units = strategy.ask()
        strategy.tell(units, [case.mean(point(unit), seed, CMA_REPLICATIONS) for unit in units])
    return point(strategy.result.xfavorite)


def by_optuna(case, trial):
    def objective(attempt):
        x = []
        for index, (low, high) in enumerate(case.ranges):
            suggest = attempt.suggest_int if isinstance(low, int) else attempt.suggest_float
            x.append(suggest(f"x{index}", low, high))
        return case.mean(case.allowed(x), trial * SEEDS_A_TRIAL, OPTUNA_REPLICATIONS)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=trial))
    study.enqueue_trial({f"x{index}": value for index, value in enumerate(case.start)})
    study.optimize(objective, n_trials=case.budget // OPTUNA_REPLICATIONS)
    return case.allowed(list(study.best_params.values()))


SOLVERS = {
    "distsim": by_distsim,
    "ASTRO-DF": by_astro_df,
    "Nelder-Mead": by_nelder_mead,
    "cma": by_cma,
    "Optuna": by_optuna,
}
