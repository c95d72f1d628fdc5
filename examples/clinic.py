"""A random SimPy model of a clinic, which knows nothing of jkrige.

Each day 60 patients are booked, one every `slot` minutes. Some do not come, and others walk in.
Everyone sees a nurse and then a doctor. As a program it takes the arguments of `clinic` in order,
and prints the cost and the wait:

    python clinic.py 4 3 6.5 shortest 1

clinic.csv holds the first 200 runs of docs/tutorial.md.
"""

import random
import sys
from statistics import fmean

import simpy

RULES = ("arrival", "booked", "shortest")
DAYS, BOOKINGS, NO_SHOWS = 5, 60, 0.1
MINUTES_BETWEEN_WALK_INS = 20
NURSE, SHORT_VISIT, LONG_VISIT, LONG_SHARE = 8, 9, 32, 0.3  # Mean minutes, and a share of visits.
DOCTOR_PAY, NURSE_PAY, RENT = 120, 45, 150  # For an hour.
SHIFT, OVERTIME = 7, 1.5  # The hours that are always paid, and the factor on any further ones.


def clinic(doctors: int, nurses: int, slot: float, rule: str, seed: int) -> dict[str, float]:
    """The cost of a day, and a patient's mean wait in minutes, over a week of five days.

    `rule` says whom a free doctor sees next: the first to join the queue ("arrival"), a booked
    patient before a walk-in ("booked"), or a short visit before a long one ("shortest").
    """
    if rule not in RULES:
        raise ValueError(f"rule must be one of {RULES}, not {rule!r}.")
    rng = random.Random(seed)
    days = [day(doctors, nurses, slot, rule, rng) for _ in range(DAYS)]
    wages = DOCTOR_PAY * doctors + NURSE_PAY * nurses
    costs = [RENT * hours + wages * (SHIFT + OVERTIME * max(hours - SHIFT, 0)) for hours, _ in days]
    waits = [wait for _, of_day in days for wait in of_day]
    return {"cost": round(fmean(costs), 1), "wait": round(fmean(waits), 2)}


def day(
    doctors: int, nurses: int, slot: float, rule: str, rng: random.Random
) -> tuple[float, list[float]]:
    """The hours until the last patient leaves, and each patient's minutes in the two queues."""
    env, waits = simpy.Environment(), []
    nurse, doctor = simpy.Resource(env, nurses), simpy.PriorityResource(env, doctors)

    def patient(arrival: float, booked: bool):
        long = rng.random() < LONG_SHARE
        check = rng.gammavariate(4, NURSE / 4)
        visit = rng.gammavariate(4, (LONG_VISIT if long else SHORT_VISIT) / 4)
        yield env.timeout(arrival)
        with nurse.request() as turn:
            yield turn
            yield env.timeout(check)
        with doctor.request({"arrival": 0, "booked": not booked, "shortest": long}[rule]) as turn:
            yield turn
            waits.append(env.now - arrival - check)
            yield env.timeout(visit)

    for booking in range(BOOKINGS):
        if rng.random() > NO_SHOWS:
            env.process(patient(booking * slot, booked=True))
    arrival = 0.0
    while (arrival := arrival + rng.expovariate(1 / MINUTES_BETWEEN_WALK_INS)) < BOOKINGS * slot:
        env.process(patient(arrival, booked=False))
    env.run()
    return env.now / 60, waits


if __name__ == "__main__":
    doctors, nurses, slot, rule, seed = sys.argv[1:]
    print(*clinic(int(doctors), int(nurses), float(slot), rule, int(seed)).values())
