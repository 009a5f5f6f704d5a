"""A figure that a notebook shows once. Importing this module imports matplotlib."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class Overview(Figure):
    """A notebook draws both a cell's value and every open figure, so it would draw this twice."""

    def _repr_mimebundle_(self, **_: object) -> None:
        if "inline" in plt.get_backend():
            plt.close(self)
