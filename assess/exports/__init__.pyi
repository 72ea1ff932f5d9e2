from .writing import export as export
