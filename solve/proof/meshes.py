"""For each phase, a mesh that is accurate across a region, and not only at the optimum."""

import numpy as np
from scipy.stats import qmc

from lotwise.formulations.phased.layout import GRADED, Reading
from lotwise.formulations.phased.simulation import simulate
from lotwise.formulations.toolkit.mesh import Mesh

from .cases import Uncovered
from .region import Region

SAMPLES = 256
_GRADINGS = list(dict.fromkeys((mesh.lead, mesh.trail) for mesh in GRADED))
_SIZES = [(1, nodes) for nodes in (1, 2, 3, 4, 5, 6, 8, 10, 12)] + [(2, 8), (2, 12), (4, 12), (8, 12)]


def _policies(region: Region) -> dict[str, np.ndarray]:
    """Spread over the ranges, with a tenth of each variable's values at either end, and half of them crowded low."""
    shares = np.clip(qmc.Sobol(len(region.ranges), seed=0).random(SAMPLES).T * 1.25 - 0.125, 0, 1)
    shares[:, SAMPLES // 2 :] **= 4
    return {name: low + (high - low) * share for (name, (low, high)), share in zip(region.ranges.items(), shares)}


@np.errstate(all="ignore")
def meshes_across(region: Region, tolerance: float) -> tuple[dict[int, Mesh], float]:
    """The smallest meshes whose relative error is within the tolerance on a sample of policies, and that error."""
    description = region.description
    places = range(len(description.phases))
    if description.exact_nodes or not places:
        return dict.fromkeys(places, Mesh(1, description.exact_nodes or 1)), 0.0
    names = {name: np.float64(x) for name, x in region.numbers.items()} | _policies(region)
    run = simulate(description, names, SAMPLES)
    defined, reading = np.isfinite(sum(run.terms().values())), Reading(run)
    gradings = _GRADINGS if description.singular else [(1, 1)]
    meshes, worst = {}, 0.0
    for place in places:
        for mesh in (Mesh(*size, *grading) for size in _SIZES for grading in gradings):
            error = float(reading.mesh_error(place, mesh)[defined].max()) if defined.any() else np.inf
            if error <= tolerance:
                meshes[place], worst = mesh, max(worst, error, np.finfo(float).eps)  # 0 means exact
                break
        else:
            raise Uncovered(f"no mesh is accurate in {description.phases[place].name} across the whole region")
    return meshes, worst
