"""A walk-in clinic in SimPy: an M/M/c queue, so Erlang's formula can check it."""

import simpy


def clinic(rng, nurses=2, arrival_rate=1.5, care_mean=1.0, warmup=100.0, hours=1000.0):
    arrivals, care = rng.stream("arrivals"), rng.stream("care")
    env = simpy.Environment()
    staff = simpy.Resource(env, nurses)
    waits = []

    def patient(needs):
        arrived = env.now
        with staff.request() as turn:
            yield turn
            if arrived >= warmup:
                waits.append(env.now - arrived)
            yield env.timeout(needs)

    def door():
        while True:
            yield env.timeout(arrivals.exponential(1 / arrival_rate))
            if env.now > warmup + hours:
                return
            env.process(patient(care.exponential(care_mean)))

    env.process(door())
    env.run()
    # Divided by the expected count, not the actual one, which would bias the ratio.
    expected = arrival_rate * hours
    return {"wait": sum(waits) / expected, "delayed": sum(wait > 0 for wait in waits) / expected}
