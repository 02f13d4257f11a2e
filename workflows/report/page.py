"""Puts the report's page together."""

from base64 import b64encode
from io import BytesIO

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from workflows.report import figures
from workflows.results import Run
from workflows.terminal import figure


def render_report(run: Run) -> str:
    environment = Environment(
        loader=PackageLoader("workflows.report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["figure"] = figure
    keys = [str(key) for key in run.observations["key"].values]
    fields = [name for name in run.case["parameters"] if run.prior[name].ndim > 1]
    return environment.get_template("report.html").render(
        summary=run.summary(),
        ranking=run.ranking(),
        curves={key: _embedded(figures.curves(run, key)) for key in keys},
        scores=_embedded(figures.sorted_scores(run)),
        maps={name: _embedded(figures.maps(run, name)) for name in fields},
    )


def _embedded(drawing: Figure) -> str:
    buffer = BytesIO()
    drawing.savefig(buffer, format="png", dpi=100)
    return f"data:image/png;base64,{b64encode(buffer.getvalue()).decode()}"
