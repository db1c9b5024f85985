"""The experiments behind the figures of the manual.

Each of `NAMES` is a module with `measure(setup, seed)`, which returns figures by name, and `tables(figures)`,
which lays out their spreads over the seeds. `WORKSPACES` names those that it needs trained, and `ONE_SEED`
says that it is too slow to repeat.

A module with a `main` is also a command, which is run from the checkout as `python -m experiments.NAME`.
"""

NAMES = (
    "simulated_life",
    "takyi2023",
    "accuracy",
    "life",
    "beyond_training",
    "ablation",
    "ogundana2024",
    "elmenshawy2024",
    "wei2020",
    "zhou2021",
    "transfer",
    "speed",
)
"""The slowest first, so that the cores finish together. `speed` runs alone."""
