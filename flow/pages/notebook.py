"""A design as a notebook shows it."""

from beamdsp.models.chain.advice import show_bound
from beamdsp.models.chain.chain import Chain
from beamdsp.pages.drawing import render
from beamdsp.pages.graph import graph_of


def notebook_view(name: str, description: str, chain: Chain) -> str:
    return render(
        "notebook.html",
        name=name,
        description=description,
        chain=chain,
        graph=graph_of(chain),
        show_bound=show_bound,
    )
