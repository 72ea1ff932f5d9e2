from .canvas import Chart as Chart
from .page import figures as figures
from .page import save_figures as save_figures
from .page import save_tables as save_tables
from .page import write_report as write_report
