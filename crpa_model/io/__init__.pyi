from .channels import read_channels as read_channels
from .export import export_tables as export_tables
from .importing.convert import import_scenario as import_scenario
from .results import load_solution as load_solution
from .results import save_solution as save_solution
from .scenario import load_scenario as load_scenario
