"""Sub-catchments that drain into one another. A lumped model is a network of one."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core.errors import InputError, listing
from xhydropost.core.labels import Labelled, match
from xhydropost.models.site import in_km2

OUTLET = -1


@dataclass(frozen=True)
class Network:
    """Nodes in an order in which each comes before the one that it drains into.

    Attributes
    ----------
    labels
        The catchment label of each node. A lumped model has none.
    below
        The position of the node that each drains into.
    local_area
        Each node's own area in km², without what is upstream.
    """

    labels: tuple[Any, ...] = ()
    below: tuple[int, ...] = (OUTLET,)
    local_area: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, downstream: Mapping[Any, Any], record: xr.Dataset) -> "Network":
        """Build from the label that each of the record's catchments drains into."""
        labels = list(record.indexes.get("catchment", []))
        if not isinstance(downstream, Mapping):
            raise InputError("network maps labels to those downstream: {'upper': 'outlet'}.")
        links = {up: down for up, down in downstream.items() if down is not None}
        if unknown := [label for label in (*downstream, *links.values()) if label not in labels]:
            raise InputError(
                f"The network names {listing(dict.fromkeys(unknown))}, but the record's "
                f"catchments are {listing(labels)}."
            )
        labels.sort(key=lambda label: -_reaches_to_outlet(label, links))
        below = tuple(labels.index(links[label]) if label in links else OUTLET for label in labels)
        record = record.sel(catchment=labels)
        if "local_area" not in record.coords or not (in_km2(record.local_area) > 0).all():
            raise InputError(
                "A network needs each sub-catchment's own area in km², without what is upstream: "
                "`record.assign_coords(local_area=('catchment', [...]))`."
            )
        network = cls(tuple(labels), below, tuple(in_km2(record.local_area).values.tolist()))
        area = in_km2(record.area).values if "area" in record.coords else network.area
        if not np.allclose(area, network.area, rtol=0.05):
            raise InputError(
                f"`area` is all that drains to a gauge, which by `local_area` is "
                f"{listing(network.area.round(1))} km² for {listing(labels)}, but the record has "
                f"{listing(area.round(1))}. Correct it, or `drop_vars('area')`."
            )
        return network

    @classmethod
    def from_json(cls, text: str) -> "Network":
        """Read what `to_json` wrote."""
        return cls(**{name: tuple(values) for name, values in json.loads(text).items()})

    def to_json(self) -> str:
        """Write the network for a fit's attributes."""
        return json.dumps(asdict(self))

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.below)

    @property
    def axis(self) -> Hashable:
        """The kernel axis of the nodes. A lumped model's is one that no data have."""
        return "catchment" if self.labels else "_node"

    @property
    def area(self) -> np.ndarray:
        """The area in km² that drains to each node's outlet."""
        area = np.array(self.local_area)
        for node, below in enumerate(self.below):
            if below != OUTLET:
                area[below] += area[node]
        return area

    def arrange(self, data: Labelled, role: str) -> Labelled:
        """Put the catchments of some data in the order of the nodes, with their drained area."""
        if not self.labels:
            return data
        if "catchment" not in data.dims:
            raise InputError(
                f"The {role} needs a `catchment` dimension with {listing(self.labels)}."
            )
        data = match(data, xr.Dataset(coords={"catchment": list(self.labels)}), role)
        if "area" in data.coords and role != "weather":
            return data
        return data.assign_coords(area=("catchment", self.area, {"units": "km2"}))

    def restore(self, result: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
        """Undo `arrange`: give the catchments in the order that the user had them in."""
        if not self.labels:
            return result
        order = like.indexes["catchment"]
        return result.sel(catchment=order[order.isin(self.labels)])


def _reaches_to_outlet(label: Any, links: Mapping[Any, Any]) -> int:
    path = [label]
    while path[-1] in links:
        if links[path[-1]] in path:
            raise InputError(f"The network runs in a circle through {listing(path)}.")
        path.append(links[path[-1]])
    return len(path) - 1
