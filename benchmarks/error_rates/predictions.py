"""Every interval for the true mean response that Kriging offers, with B = 200."""

import jkrige as jk
from benchmarks import held_out, tuning
from benchmarks.coverage import process_draw
from benchmarks.error_rates.rates import measure

SEED, SETS = 21, 60


def process(n, k):
    return lambda rng: process_draw(n, k, k, False, int(rng.integers(2**31)))


def bootstrap(method):
    return lambda model, T: jk.bootstrap(model, T, key=0, size=200, method=method, progress=False)


ANALYSES = {
    "`jk.bootstrap`": bootstrap("auto"),
    "`predict`": lambda model, T: model.predict(T),
    '`method="parametric"`': bootstrap("parametric"),
    '`method="conditional"`': bootstrap("conditional"),
    "`jk.jackknife`": jk.jackknife,
}
EXACT = {f"Matérn process ({n}, {k})": process(n, k) for n, k in [(8, 1), (30, 5), (60, 2)]}
RANDOM = {f.__name__: f for f in (tuning.normal, tuning.lognormal, held_out.insurance)}


def covers(draw, analysis, **settings):
    def trial(rng):
        X, runs, T, truth = draw(rng)
        model = jk.fit(jk.Replications(X, runs.reshape(len(X), -1)), **settings)
        low, high = analysis(model, T).interval(0.9)
        return [(low <= truth) & (truth <= high)]

    return trial


def rows():
    for what, analysis in ANALYSES.items():
        for data, draw in (EXACT | RANDOM).items():
            yield from measure({what: "cover"}, data, covers(draw, analysis), SETS, SEED)
    for data, draw in RANDOM.items():
        trial = covers(draw, bootstrap("replications"))
        yield from measure({'`method="replications"`': "cover"}, data, trial, SETS, SEED)
    for draw, sign in (tuning.queue, 1), (tuning.lost_sales, -1):
        trial = covers(draw, bootstrap("auto"), monotone=[sign])
        yield from measure({"`jk.bootstrap`, monotone": "cover"}, draw.__name__, trial, SETS, SEED)
