"""What the HTML pages of the report and the gate share."""

import jinja2

from socml.evaluation.results import display_name


def page_environment(*packages: str) -> jinja2.Environment:
    """Finds a template in these packages, and then among the report's. Users' text stays text."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (*packages, "socml.evaluation")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"display_name": display_name}
    return environment
