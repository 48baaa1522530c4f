"""Synthetic networks with the proportions of a Dutch main substation's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridwright.problems.automation.merging import merge
from gridwright.problems.parameters import parameter
from gridwright.tables import Findings
from gridwright.v1.automation_pb2 import AutomationInstance

_SOURCE = "main"
_CONTINUES = 0.85
_GUARDABLE_RUN = 5
_MAX_SECTIONS = 1_000_000


@dataclass(frozen=True)
class GeneratorParameters:
    sections: int = parameter(393, "Sections, ties included.", min=1, max=200_000)
    routes: int = parameter(20, "Routes that leave the source.", min=1)
    long_routes: int = parameter(0, "How many of the routes are long.", min=0)
    long_share: float = parameter(0.5, "The long routes' share of the sections.", min=0, max=1)
    remote_source: bool = parameter(False, "Whether the main substation is remote-controlled.")
    ties_per_route: float = parameter(1.2, "Ties for each route, on average.", min=0, max=10)
    customers: float = parameter(100.0, "Customers of a typical node.", min=1, max=1e6)
    headroom: float = parameter(2.0, "A route's rating over its normal load.", min=1, max=1e6)
    guardable_share: float = parameter(0.6, "The share of guardable sections.", min=0, max=1)
    networks: int = parameter(1, "Networks, each of the size above.", min=1, max=10_000)
    switch_share: float = parameter(1.0, "The share of section ends with a switch.", min=0, max=1)
    fuse_share: float = parameter(0.0, "The share of side branches with a fuse.", min=0, max=1)
    joint_share: float = parameter(0.0, "The share of nodes that are joints.", min=0, max=0.9)

    def __post_init__(self) -> None:
        if self.long_routes > self.routes:
            raise ValueError(f"long_routes is {self.long_routes}; it must be at most routes")
        if self.networks * self.sections > _MAX_SECTIONS:
            raise ValueError(f"networks times sections must be at most {_MAX_SECTIONS:,}")
        if self.sections < self.routes + self.ties:
            raise ValueError(
                f"sections is {self.sections}; {self.routes} routes and {self.ties} ties "
                f"need at least {self.routes + self.ties}"
            )

    @property
    def ties(self) -> int:
        return round(self.ties_per_route * self.routes)


@dataclass(frozen=True)
class _Route:
    nodes: list[str]
    leaves: list[str]
    rating_kva: float


def generate(parameters: GeneratorParameters, seed: int) -> AutomationInstance:
    """The first network of a fleet is the one that the seed gives alone."""
    random = np.random.default_rng(seed)
    count = parameters.networks
    if count == 1:
        return _network(parameters, random)
    names = (f"net{number:0{len(str(count))}}" for number in range(1, count + 1))
    return merge({name: _network(parameters, random) for name in names}, Findings())


def _network(parameters: GeneratorParameters, random: np.random.Generator) -> AutomationInstance:
    message = AutomationInstance()
    message.nodes.add(node=_SOURCE, source=True)
    if parameters.remote_source:
        message.devices.add(device="smart_substation", node=_SOURCE)
    routes = [
        _add_route(message, parameters, index, size, random)
        for index, size in enumerate(_route_sizes(parameters, random))
    ]
    for index in range(parameters.ties):
        _add_tie(message, routes, index, random)
    if parameters.switch_share < 1 or parameters.fuse_share or parameters.joint_share:
        _add_switchgear(message, parameters, random)
    return message


def _add_switchgear(
    message: AutomationInstance, parameters: GeneratorParameters, random: np.random.Generator
) -> None:
    """Take away switches, put fuses on side branches, and make joints of some nodes."""
    has_breaker = {device.section for device in message.devices if device.device == "breaker"}
    feeding = set()
    for section in message.sections:
        at_from, at_to = random.random(2) < parameters.switch_share
        section.switches = ("none", "from", "to", "both")[int(at_from) + 2 * int(at_to)]
        if not section.open_at and section.from_node != _SOURCE:
            is_branch = section.from_node in feeding and section.section not in has_breaker
            if is_branch and random.random() < parameters.fuse_share:
                message.devices.add(device="fuse", node=section.from_node, section=section.section)
            feeding.add(section.from_node)
    has_device = {row.node for row in message.devices} | {row.open_at for row in message.sections}
    for node in message.nodes:
        if node.node in feeding and node.node not in has_device:
            node.joint = bool(random.random() < parameters.joint_share)
        if node.joint:
            node.customers = 0
            node.load_kva = 0.0


def _route_sizes(parameters: GeneratorParameters, random: np.random.Generator) -> list[int]:
    weights = random.uniform(0.55, 1.45, parameters.routes)
    long = parameters.long_routes
    if 0 < long < parameters.routes:
        weights[:long] = parameters.long_share / long
        weights[long:] *= (1 - parameters.long_share) / weights[long:].sum()
    spare = parameters.sections - parameters.ties - parameters.routes
    ends = np.rint(spare * np.cumsum(weights) / weights.sum())
    return [1 + int(size) for size in np.diff(ends, prepend=0)]


def _add_route(
    message: AutomationInstance,
    parameters: GeneratorParameters,
    index: int,
    size: int,
    random: np.random.Generator,
) -> _Route:
    density = 0.3 if index < parameters.long_routes else random.uniform(0.2, 2.6)
    customers = np.ceil(parameters.customers * density * random.uniform(0.05, 1.95, size))
    load_kva = np.rint((1.2 * customers + 50) * random.uniform(0.8, 1.2, size))
    rating_kva = float(np.ceil(parameters.headroom * load_kva.sum()))
    nodes = [f"r{index + 1}n{place + 1}" for place in range(size)]
    sections = []
    is_guardable = False
    for place, node in enumerate(nodes):
        message.nodes.add(
            node=node,
            customers=int(customers[place]),
            load_kva=load_kva[place],
            upgradable=bool(random.random() < 0.8),
            smart_cost_eur=1000.0 * random.integers(72, 88),
        )
        above = place - 1 if place < 2 or random.random() < _CONTINUES else random.integers(place)
        if place == 0 or random.random() < 1 / _GUARDABLE_RUN:
            is_guardable = bool(random.random() < parameters.guardable_share)
        section = message.sections.add(
            section=f"r{index + 1}s{place + 1}",
            from_node=nodes[above] if place else _SOURCE,
            to_node=node,
            guardable=is_guardable,
            capacity_kva=rating_kva,
            **_cable(random, stretch=1 if place else 3),
        )
        sections.append(section)
        if random.random() < 0.06 and place:
            message.devices.add(
                device="fault_indicator", node=section.from_node, section=section.section
            )
    if size > 1 and random.random() < 0.3:
        middle = sections[size // 2]
        message.devices.add(device="breaker", node=middle.from_node, section=middle.section)
    feeding = {section.from_node for section in sections}
    return _Route(nodes, [node for node in nodes if node not in feeding], rating_kva)


def _add_tie(
    message: AutomationInstance, routes: list[_Route], index: int, random: np.random.Generator
) -> None:
    """Join a leaf to one of the next two routes, or now and then to its own."""
    route = routes[index % len(routes)]
    step = 0 if random.random() < 0.1 else int(random.integers(1, 3))
    other = routes[(index + step) % len(routes)]
    leaf = str(random.choice(route.leaves))
    far_node = str(random.choice([node for node in other.nodes if node != leaf] or [_SOURCE]))
    message.sections.add(
        section=f"t{index + 1}",
        from_node=leaf,
        to_node=far_node,
        open_at=leaf if random.random() < 0.5 else far_node,
        capacity_kva=min(route.rating_kva, other.rating_kva),
        **_cable(random, stretch=1),
    )


def _cable(random: np.random.Generator, stretch: int) -> dict[str, Any]:
    length_km = round(stretch * random.uniform(0.2, 1.0), 2)
    failures = round(length_km * random.uniform(0.004, 0.031), 5)
    return {"length_km": length_km, "failures_per_year": failures}
