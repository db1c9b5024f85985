"""File readers, resampling, SOC labels and the run manifest."""
