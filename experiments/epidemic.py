"""A chain-binomial epidemic, day by day until nobody is infectious."""


def epidemic(rng, people=2000, seeds=10, contacts=0.5, recovery=0.2, distancing=0.0, from_day=10):
    infections, recoveries = rng.stream("infections"), rng.stream("recoveries")
    susceptible, infectious = people - seeds, [seeds]
    while ill := infectious[-1]:
        rate = contacts * (1 - distancing * (len(infectious) > from_day))
        new = infections.binomial(susceptible, 1 - (1 - rate / people) ** ill)
        susceptible -= new
        infectious.append(ill + new - recoveries.binomial(ill, recovery))
    return {"infectious": infectious, "attacked": 1 - susceptible / people}
