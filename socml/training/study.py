"""What a plugin imports to tune with Optuna. This path is public; the code is in `tuning`."""

from socml.training.tuning.study import Outcome, Study, run_studies

__all__ = ["Outcome", "Study", "run_studies"]
