"""A grid in which each node hears the eight around it."""

from itertools import combinations, product


def grid_with_diagonals(rows: int, columns: int) -> tuple[list[str], list[tuple[str, str]]]:
    """Its nodes, from the corner r0c0, and its links."""
    places = {
        f"r{row}c{column}": (row, column) for row, column in product(range(rows), range(columns))
    }
    links = [
        (one, other)
        for (one, here), (other, there) in combinations(places.items(), 2)
        if abs(here[0] - there[0]) <= 1 and abs(here[1] - there[1]) <= 1
    ]
    return list(places), links
