"""The nets without SOC feedback, one for each temperature."""
