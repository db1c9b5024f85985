"""Transfer learning (Takyi-Aninakwa 2023): the sizes and the weights that a net takes from its parent."""

from typing import Any

import numpy as np

from socml.errors import SocmlError
from socml.estimators.store import Model
from socml.training.method import Context
from socml.training.nets.task import Layers

FAMILIES = ({"fnn", "pso_fnn"}, {"narx_lstm"}, {"lstm"}, {"gru"}, {"bilstm"})


def inherited_settings(context: Context, settings: Any) -> Any:
    """The settings with the parent's sizes in place of their own."""
    key, parent = context.key, context.parent
    if parent is None:
        if (
            getattr(settings, "frozen_layers", 0)
            or getattr(settings, "start_temperature_c", None) is not None
        ):
            raise SocmlError(
                f"params.yaml: {key}.frozen_layers and {key}.start_temperature_c need a parent. "
                f"Set {key}.start_from to a model, or remove them."
            )
        return settings
    family = next(keys for keys in FAMILIES if key in keys)
    if parent.key not in family:
        raise SocmlError(
            f"params.yaml: {key}.start_from names a model of {parent.key}, whose weights do not fit {key}. "
            f"Name a model of {' or '.join(sorted(family))}."
        )
    return settings.model_copy(update=_take_apart(parent)[0])


def inherited_layers(parent: Model, settings: Any, temperature_c: float) -> Layers:
    _, temperatures_c, layers = _take_apart(parent)
    wanted = temperature_c if settings.start_temperature_c is None else settings.start_temperature_c
    nearest = np.abs(temperatures_c - wanted).argmin()
    return [layer[nearest] for layer in layers]


def _take_apart(parent: Model) -> tuple[dict[str, Any], np.ndarray, Layers]:
    p = parent.estimator.parameters
    if parent.estimator.kind == "fnn":
        averages_s = tuple((1.0 / p.history.gains).tolist())
        sizes = {"units": p.first.shape[1], "window": p.history.window, "averages_s": averages_s}
        return sizes, p.banks.temperatures_c, [p.first, p.second, p.head]
    if parent.estimator.kind == "bilstm":
        sizes = {"units": p.forward.shape[1] // 4, "window": p.window, "stride_s": p.stride_s}
        return sizes, p.banks.temperatures_c, [np.stack([p.forward, p.backward], axis=1), p.head]
    sizes = {"units": p.net.gates.shape[1] // 4, "stride_s": p.net.stride_s}
    return sizes, p.net.banks.temperatures_c, [p.net.gates, p.net.head]
