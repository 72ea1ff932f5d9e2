from .canvas import Chart as Chart
from .contents import figures as figures
from .contents import save_figures as save_figures
from .contents import save_tables as save_tables
from .page import write_report as write_report
