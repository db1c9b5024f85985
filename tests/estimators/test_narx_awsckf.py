import numpy as np
import pytest

from socml.estimators.narx.cubature import SOC, Cubature, CubatureState, smooth


def triangularised(*columns):
    return abs(np.linalg.qr(np.hstack(columns)[:, None], mode="r")[0, 0])


def by_cubature_points(p, soc, root, changes, measurements):
    """Equations 9 to 20 of Takyi-Aninakwa 2023, point by point, with the window's mean for its sum."""
    unit, squares, process = np.array([1.0, -1.0]), [0.0] * p.window, 0.0
    for change, measured in zip(changes, measurements, strict=True):
        points = soc + root * unit + change
        soc = points.mean()
        root = triangularised((points - soc) / np.sqrt(2), np.sqrt(process + p.soc_noise**2))
        points = soc + root * unit
        centred, innovation = (points - points.mean()) / np.sqrt(2), measured - points.mean()
        squares = [*squares[1:], innovation**2]
        noise_root = np.sqrt(p.narx_noise**2 + np.mean(squares))
        gain = (centred @ centred / triangularised(centred, noise_root) ** 2) ** p.gain_exponent
        soc += gain * innovation
        root, process = (
            triangularised(centred - gain * centred, gain * noise_root),
            gain**2 * np.mean(squares),
        )
        yield soc, root


def by_kernel(p, soc, root, changes, measurements):
    state = np.zeros(CubatureState().window + p.window)
    state[SOC], state[CubatureState().root] = soc, root
    for change, measured in zip(changes, measurements, strict=True):
        smooth(p, state, change, measured, 0.0)
        yield state[SOC], state[CubatureState().root]


@pytest.fixture
def noisy():
    random = np.random.default_rng(0)
    changes = random.uniform(-5e-4, 1e-4, 2000)
    truth = 0.9 + np.cumsum(changes)
    return truth, 1.02 * changes, truth + random.normal(0, 0.01, len(truth))


@pytest.mark.parametrize("p", [Cubature(1e-4, 0.01, 1.0, 5), Cubature(1e-3, 0.003, 2.5, 1)])
def test_the_reduced_form_equals_the_cubature_points(p, noisy):
    reduced, full = (list(form(p, 0.5, 0.3, *noisy[1:])) for form in (by_kernel, by_cubature_points))
    assert np.allclose(reduced, full, rtol=1e-7, atol=0)


def test_it_beats_both_a_noisy_measurement_and_a_drifting_count(noisy):
    truth, changes, measurements = noisy
    soc = np.array(list(by_kernel(Cubature(1e-4, 0.01, 1.0, 5), 0.9, 0.005, changes, measurements)))[:, 0]
    filtered, *alone = (np.abs(x - truth).mean() for x in (soc, measurements, 0.9 + np.cumsum(changes)))
    assert filtered < 0.3 * min(alone)
