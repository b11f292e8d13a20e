import hashlib
from functools import partial

import numpy as np
import pytest
from scipy import signal as sps

from afplatform.bundled.waves import ludb
from afplatform.bundled.waves.examples import Source, draw_batch
from afplatform.bundled.waves.training import gradients, initial_weights, train
from afplatform.ecg.cleaning import resample
from afplatform.ecg.waves import delineation, network
from afplatform.leads import TWELVE_LEADS
from tests.measuring.drawn import drawn_record


def loss(weights, batch):
    x, target, weight = batch
    odds = network.forward(x, weights)
    return np.average((np.logaddexp(0, odds) - target * odds).sum(axis=-1), weights=weight)


def test_a_layer_is_scipys_correlation():
    rng = np.random.default_rng(0)
    x, w, bias = (rng.normal(size=shape).astype(np.float32) for shape in ((2, 9, 4), (5, 4, 3), 3))
    padded = np.pad(x, ((0, 0), (2, 2), (0, 0)))
    expected = np.stack([sps.correlate(padded, w[None, :, :, o], "valid")[..., 0] for o in range(3)], axis=-1)
    found = network.convolve(x, w.reshape(20, 3), bias, 0.0)
    np.testing.assert_allclose(found, np.maximum(expected + bias, 0), atol=1e-5)


@pytest.mark.parametrize("fs", [125, 360, 500, 750, 1000])
def test_the_networks_input_is_resampled_as_by_scipy(fs):
    leads = np.random.default_rng(fs).normal(1, 1, (3, 1001))
    np.testing.assert_allclose(network.at_its_rate(leads, fs), resample(leads, fs, 250), atol=1e-12)


def test_the_gradients_are_the_slopes_of_the_loss():
    rng = np.random.default_rng(0)
    weights = {name: rng.normal(w, 0.01) for name, w in initial_weights(rng).items()}
    batch = rng.normal(size=(2, 3, 128, 2)), rng.random((2, 3, 128, 3)), rng.random((2, 3, 128))
    for name, gradient in gradients(weights, batch).items():
        step = rng.normal(0, 1e-7, gradient.shape)
        up, down = (loss(weights | {name: weights[name] + sign * step}, batch) for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=1e-2, abs=0), name


def test_remade_examples_keep_their_marks_and_can_be_learnt():
    beat = np.array([[-80, -55, -30], [0, 22, 45], [110, 155, 200]]) + 200.0
    marks = [[wave + 450 * np.arange(1, 10)[:, None] for wave in beat] for _ in TWELVE_LEADS]
    source = Source.of(ludb.Annotated(1, drawn_record()["signal"], marks))
    draw = partial(draw_batch, [source], np.random.default_rng(0).normal(size=(2, 9000)))
    batches = [draw(np.random.default_rng(seed)) for seed in range(8)]
    assert np.mean([loss(network.bundled_weights(), batch) for batch in batches]) < 0.25
    small = tuple(values[:1, :1] for values in batches[0])
    assert loss(train(lambda _: small, 200), small) < 0.1


def test_new_weights_come_with_a_new_version():
    digest = hashlib.sha256(network.WEIGHTS.read_bytes()).hexdigest()[:12]
    assert (delineation.VERSION, digest) == (1, "dc52b681d8b1")


def test_accuracy_on_held_out_patients(real_data):
    from benchmarks.waves import ours, score

    f1, error_ms = np.transpose(list(score(ludb.read_ludb(real_data / "ludb", held_out=True), ours).values()))
    assert (f1 >= 0.98).all()
    assert (error_ms <= [13, 13, 9, 10, 17]).all()
