"""A rumour in a crowd, in Mesa. `rumour` is all the glue: it returns the data collector's frame."""

import mesa


class Person(mesa.Agent):
    knows = False

    def chat(self):
        if self.knows and self.random.random() < self.model.talk:
            self.random.choice(self.model.people).knows = True


class Crowd(mesa.Model):
    def __init__(self, size, talk, rng):
        super().__init__(rng=rng)
        self.talk, self.people = talk, [Person(self) for _ in range(size)]
        self.people[0].knows = True
        self.datacollector = mesa.DataCollector(
            {"informed": lambda crowd: sum(each.knows for each in crowd.people) / size}
        )
        self.datacollector.collect(self)

    def step(self):
        self.agents.shuffle_do("chat")
        self.datacollector.collect(self)
        self.running = not all(each.knows for each in self.people)


def rumour(seed, size=60, talk=0.3):
    (crowd := Crowd(size, talk, seed)).run_model()
    return crowd.datacollector.get_model_vars_dataframe()
