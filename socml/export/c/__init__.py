"""The C package: a written runtime (runtime/), generated tables, and the harness that proves them."""
