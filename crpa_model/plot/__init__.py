"""Pictures. Each function draws on the axes that it is given, or on new ones, and returns them."""

from crpa_model.plot.charts import convergence, region, schemes, spectrum
from crpa_model.plot.map import mesh
from crpa_model.plot.report.page import write_report
from crpa_model.plot.timetable import timetable

__all__ = ["convergence", "mesh", "region", "schemes", "spectrum", "timetable", "write_report"]
