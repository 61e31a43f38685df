from .channels.matrices import read_channels as read_channels
from .importing.convert import import_scenario as import_scenario
from .map_export import export_map as export_map
from .results.saved import load_solution as load_solution
from .results.saved import save_solution as save_solution
from .results.tables import export_tables as export_tables
from .scenario.problem import load_scenario as load_scenario
from .scenario.saving import save_scenario as save_scenario
