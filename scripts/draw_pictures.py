"""python -m scripts.draw_pictures: solve three examples, and save a chart of each one's report."""

from pathlib import Path

from matplotlib.figure import Figure

import gridwright
from gridwright.problems.display import Chart

FOLDER = Path(__file__).parents[1] / "docs" / "pictures"
PICTURES = {
    "grid": ("expansion", "south-brazil"),
    "feeder": ("automation", "thesis-17"),
    "routes": ("inspection", "river-city"),
}
WIDTH_INCHES = 9.5  # As in a report.


def first_chart(problem: str, example: str) -> Chart:
    solution = gridwright.solve(problem, f"example:{example}", time_limit=20)
    case = solution.case
    sections = case.problem.describe(case.instance, solution.plan, solution.result)
    return next(part for section in sections for part in section.parts if isinstance(part, Chart))


if __name__ == "__main__":
    for name, (problem, example) in PICTURES.items():
        chart = first_chart(problem, example)
        size = WIDTH_INCHES, chart.height_inches
        chart.draw(figure := Figure(figsize=size, layout="constrained"))
        figure.savefig(FOLDER / f"{name}.png", dpi=100, metadata={"Software": None})
