"""What can be checked about GPUs, TPUs and several devices on a CPU."""

import json
import os
import re
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import jkrige as jk
from jkrige._numerics import batch, devices
from jkrige.resampling import rounds
from tests import textbook

X, NEW = textbook.design(18, 2), textbook.design(5, 2, 1)
Y = textbook.wavy(X)


@pytest.mark.slow
def test_float32_stays_float32_and_close_to_float64():
    single, double = jk.fit(X, Y, dtype="float32"), jk.fit(X, Y)
    results = [jk.bootstrap(model, NEW, key=0, size=400) for model in (single, double)]
    floats = [a.dtype for a in jax.tree.leaves((single.state, results[0])) if a.dtype.kind == "f"]
    assert set(floats) == {np.dtype("float32")}
    assert (abs(single.mean(NEW) - double.mean(NEW)) < 0.05 * double.predict(NEW).std).all()
    np.testing.assert_allclose(single.lengthscale, double.lengthscale, rtol=0.02)
    # The two precisions draw different normals, so only the distributions agree.
    np.testing.assert_allclose(results[0].std, results[1].std, rtol=0.3)
    # With x64 off, this is the mode that composes with transforms.
    np.testing.assert_allclose(jax.jit(single.mean)(NEW), single.mean(NEW), atol=1e-4)


def programs(noise, method, dtype):
    def program(values, new, key):
        model = jk.fit(jk.Replications(X, values), noise=noise, dtype=dtype)
        results = [model.predict(new), jk.bootstrap(model, new, key=key, size=40, method=method)]
        if noise == "none":
            results += [jk.refit(model, values.T).mean(new), jk.jackknife(model, new)]
            results += [model.sample(new, key=key), model.noise_variance(new)]
        return jax.tree.leaves(results)

    return jax.jit(program)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "method", "dtype"),
    [
        ("none", "parametric", "float64"),
        ("none", "parametric", "float32"),
        ("joint", "conditional", "float32"),
        ("crn", "replications", "float32"),
        ("auto", "posterior", "float32"),
    ],
)
def test_programs_lower_for_cuda_and_tpu_without_host_callbacks(noise, method, dtype):
    with jax.enable_x64(dtype == "float64"):
        arguments = np.ones((18, 3), dtype), NEW.astype(dtype), jax.random.key(0)
        export = jax.export.export(programs(noise, method, dtype), platforms=["cuda", "tpu"])
        text = export(*arguments).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", text))
    assert "stablehlo.while" in text
    assert not [name for name in calls if "callback" in name or "lapack" in name]
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("HIGHEST" in product for product in products)
    assert ("f64" in text) == (dtype == "float64")


WORKER = """
import sys
import jax
import numpy as np

out, devices, *cluster = sys.argv[1:]
jax.config.update("jax_num_cpu_devices", int(devices))
if cluster:
    address, rank = cluster
    jax.distributed.initialize(address, 2, int(rank), coordinator_bind_address=address)

from tests.test_accelerators import study

np.savez(out, devices=jax.device_count(), **study(explicit=not cluster))
"""


def study(explicit=False):
    model = jk.fit(X, Y)
    results = {
        "bootstrap": jk.bootstrap(model, NEW, key=0, size=101).samples,
        "jackknife": jk.jackknife(model, NEW).pseudo_values,
        "refit": jk.refit(model, [Y**2, Y**3]).lengthscale,
    }
    if explicit:  # A mesh of the caller's, inside the caller's jit.
        mesh = jax.sharding.Mesh(np.array(jax.devices()[:2]).reshape(1, 2), ("a", "b"))
        with jax.enable_x64(True):
            run = jax.jit(
                lambda key: jk.bootstrap(model, NEW, key=key, size=101, mesh=mesh).samples
            )
            samples = run(jax.random.key(0))
        assert len(samples.sharding.device_set) == 2
        np.testing.assert_allclose(samples, results["bootstrap"], atol=1e-6)
        mesh = jax.make_mesh((3, 1), ("a", "b"))
        with jax.set_mesh(mesh):
            samples = jk.bootstrap(model, NEW, key=0, size=101).samples
            with jax.enable_x64(True):
                run = jax.jit(lambda Y: jk.refit(model, Y, mesh=mesh).lengthscale)
                lengthscale = run(np.stack([Y**2, Y**3]))
        np.testing.assert_allclose(samples, results["bootstrap"], atol=1e-6)
        np.testing.assert_allclose(lengthscale, results["refit"], atol=1e-6)
    return results


def assert_workers_agree(tmp_path, arguments, count, engine):
    paths = [tmp_path / f"{i}.npz" for i in range(len(arguments))]
    environment = {name: v for name, v in os.environ.items() if not name.lower().endswith("_proxy")}
    environment[devices.VARIABLE] = engine
    workers = [
        subprocess.Popen([sys.executable, "-c", WORKER, path, *own], env=environment)
        for path, own in zip(paths, arguments, strict=True)
    ]
    try:
        expected = study()
        assert [worker.wait(600) for worker in workers] == [0] * len(workers)
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    for path in paths:
        with np.load(path) as found:
            assert found["devices"] == count
            for name, value in expected.items():
                np.testing.assert_allclose(found[name], value, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cpu", "accelerator"])
def test_three_devices_give_the_answer_of_one(tmp_path, engine):
    assert_workers_agree(tmp_path, [["3"]], 3, engine)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cpu", "accelerator"])
def test_two_processes_give_the_answer_of_one(tmp_path, engine):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    assert_workers_agree(tmp_path, [["1", address, rank] for rank in "01"], 2, engine)


@pytest.mark.slow
def test_the_accelerator_layout_keeps_eight_devices_busy():
    counts = json.loads(subprocess.check_output([sys.executable, "-m", "benchmarks.layout"]))
    assert counts["replicates on each device"] == [50_000 // 8] * 8
    assert counts["padding"] <= 0.25
    assert 0.7 <= counts["useful lane evaluations"] <= 1
    assert 1 <= counts["calls"] <= 20
    # One row of results for each replicate would be 40 MB. The histograms take 0.8.
    assert 0.8e6 < counts["bytes sent"] + counts["bytes fetched"] < 2e6
    assert counts["failures"] == 0
    assert counts["gap in intervals, over std"] < 1e-3
    assert counts["gap in variances, relative"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "method", "keep"),
    [
        ("kriging", "posterior", False),
        ("kriging", "conditional", True),
        ("kriging", "replications", True),
        ("regression", "parametric", False),
        ("regression", "replications", True),
        ("regression", "residuals", True),
    ],
)
def test_rounds_on_the_device_give_the_hosts_answers(monkeypatch, tmp_path, kind, method, keep):
    data = jk.Replications(X, np.random.default_rng(0).gamma(3, np.exp(Y)[:, None], (18, 4)))
    model = (jk.fit if kind == "kriging" else jk.regression.fit)(data)
    options = {"key": 5, "size": 130, "method": method, "keep_samples": keep}
    expected = jk.bootstrap(model, NEW, **options)
    monkeypatch.setenv(devices.VARIABLE, "accelerator")
    monkeypatch.setattr(rounds, "_round_size", lambda *_: 50)
    for _ in range(2):  # The second call reads the totals back.
        found = jk.bootstrap(model, NEW, checkpoint=tmp_path / "b.npz", **options)
        for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
            assert ours.dtype == theirs.dtype
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_a_batch_of_models_predicts_within_the_devices_memory(monkeypatch):
    models = jk.refit(jk.fit(X, Y), Y[None, :] * np.linspace(1, 2, 600)[:, None])
    monkeypatch.setenv(devices.VARIABLE, "accelerator")

    def needed(limit):
        monkeypatch.setattr(devices, "memory_limit", lambda: limit)
        batch._traced.clear_cache()
        lowered = jax.jit(lambda models, X: models.predict(X).std).lower(models, np.ones((3000, 2)))
        return lowered.compile().memory_analysis().temp_size_in_bytes

    assert needed(2e8) < 2e8 < needed(6e10)
