import numpy as np

from .space import Space


@np.errstate(all="ignore")
def elsewhere(space: Space, centre: np.ndarray) -> np.ndarray:
    """The points that no ray reaches: each decision at and between its ends, of the other sign, or off its bound."""
    columns = [centre]
    for row in np.flatnonzero(~space.integer):
        low, high, here = space.low[row, 0], space.high[row, 0], centre[row, 0]
        if space.times[row]:
            whole = centre[space.times].sum()
            values = whole * 10 ** np.arange(-4, 3.1, 0.5) if here < 1e-4 * whole else np.zeros(0)
        elif space.bounded[row]:
            values = low + (high - low) * np.r_[0 : 1.01 : 1 / 16, 1e-6, 1e-4, 1e-3, 1e-2, 0.99, 0.9999].clip(0, 1)
        else:
            origin, sizes = space.origin[row, 0], 10 ** np.arange(-9, 9.1, 0.5)
            stuck = here == origin
            values = np.r_[
                origin,
                origin + sizes * stuck,
                origin - sizes * (stuck or here > origin),
                origin + sizes * (here < origin),
            ]
            values = np.unique(values[(values >= low) & (values <= high)])
        block = np.repeat(centre, len(values), 1)
        block[row] = values
        columns.append(block)
    times = np.flatnonzero(space.times)
    for row, following in zip(times, times[1:]):  # a time moved between its neighbours
        block, shares = np.repeat(centre, 5, 1), np.array([0.02, 0.25, 0.5, 0.75, 0.98])
        block[[row, following]] = (centre[row] + centre[following]) * np.array([shares, 1 - shares])
        columns.append(block)
    return np.hstack(columns)
