"""Simulation libraries keep nothing of a replication that has ended."""

import gc
import json
import pickle
import weakref

import pytest

import distsim

pytestmark = pytest.mark.slow  # importing the libraries takes seconds
QUIETLY = {"seed": 1, "workers": 0, "progress": False}


def town(seed, *, on_grid=False):
    import mesa
    from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

    model = mesa.Model(seed=seed)
    agents = [CellAgent(model) for _ in range(5)]
    if on_grid:
        model.grid = OrthogonalMooreGrid((3, 3), random=model.random)
        for agent in agents:
            agent.cell = model.grid[1, 1].neighborhood.select_random_cell()
    return model


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize("on_grid", [False, True])
def test_mesas_models_are_freed_while_the_study_runs(on_grid):
    town(0)
    made = []

    def model(seed):
        simulation = town(seed, on_grid=on_grid)
        made.append(weakref.ref(type(simulation.grid[0, 0]) if on_grid else simulation))
        if len(made) % 20 == 0:
            gc.collect()
        alive = sum(reference() is not None for reference in made)
        return {"alive": alive, "ids": sum(agent.unique_id for agent in simulation.agents)}

    result = distsim.run(model, replications=60, **QUIETLY)
    assert result.samples.alive[-1] <= 2
    assert (result.samples.ids == 1 + 2 + 3 + 4 + 5).all()


def test_a_mesa_model_lasts_as_long_as_its_replication_though_only_its_agents_are_held():
    def model(seed):
        agents = town(seed).agents
        gc.collect()
        return len(agents) + seed % 2 / 10

    assert (distsim.run(model, replications=4, **QUIETLY).samples.value >= 5).all()


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_mesa_model_that_the_user_keeps_goes_on_numbering_its_agents_and_can_be_pickled():
    import mesa

    kept = []

    def model(seed):
        kept.append(town(seed, on_grid=True))
        return seed

    distsim.run(model, replications=3, **QUIETLY)
    assert [mesa.Agent(simulation).unique_id for simulation in kept] == [6, 6, 6]
    assert len(pickle.loads(pickle.dumps(kept[1].grid)).all_cells) == 9


def test_salabims_unfinished_components_are_freed_and_change_no_sample(python):
    outcome = python(
        stdin="""
        import gc, json, random, distsim, salabim as sim

        class Clerk(sim.Component):
            def process(self):
                try:
                    while True:
                        self.hold(random.random())
                finally:
                    random.random()

        def office():
            env = sim.Environment()
            clerk = Clerk()
            env.run(5)
            return clerk.scheduled_time()

        result = distsim.run(office, replications=30, seed=1, workers=0)
        gc.collect()
        alive = sum(isinstance(thing, sim.Environment) for thing in gc.get_objects())
        replayed = [distsim.replay(office, row, seed=1) for row in range(30)]
        print(json.dumps([alive, replayed == result.samples.value.values.tolist()]))
        """
    )
    assert outcome.status == 0, outcome.err
    alive, agrees = json.loads(outcome.out)
    assert alive <= 2
    assert agrees
