"""What the nets that are fitted one temperature at a time share. Only workers import torch."""
