"""The settings of `params.yaml`: a class for each section, and their loading."""

from socml.params.loading import load_params
from socml.params.model import Params

__all__ = ["Params", "load_params"]
