"""An emergency department in SimPy, which returns a line for each patient."""

import pandas as pd
import simpy


def department(rng, doctors=4, arrivals_an_hour=6.0, urgent_share=0.2, hours=24):
    arrivals, triage, care = (rng.stream(name) for name in ("arrivals", "triage", "care"))
    env = simpy.Environment()
    staff = simpy.PriorityResource(env, doctors)
    patients, census = [], []

    def patient(urgent, minutes):
        arrived = env.now
        with staff.request(priority=not urgent) as turn:
            yield turn
            kind = "urgent" if urgent else "routine"
            patients.append({"arrived": arrived, "kind": kind, "wait": env.now - arrived})
            yield env.timeout(minutes)

    def door():
        while (gap := arrivals.exponential(60 / arrivals_an_hour)) + env.now < 60 * hours:
            yield env.timeout(gap)
            env.process(patient(triage.random() < urgent_share, care.gamma(2, 16)))

    def count_heads():
        for _ in range(hours + 1):
            census.append(staff.count + len(staff.queue))
            yield env.timeout(60)

    env.process(door())
    env.process(count_heads())
    env.run()
    return {"patients": pd.DataFrame(patients), "census": census, "cost": 95 * doctors * hours}
