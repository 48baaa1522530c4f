"""Transfers: which ties can feed how many customers of the dead islands, within capacity.

A section that is opened, whether for the fault or to split an island, is a cut. Cuts leave pieces,
and a transfer feeds each of a few pieces through a tie of its own.
"""

import numpy as np

from gridwright.problems.automation.faults.fault_data import (
    TRANSFER,
    Simulator,
    count_bits,
    is_behind,
)
from gridwright.problems.numerics.kernels import ZERO, inline_kernel, inner_kernel, lean_kernel


def with_section_transfers(sim: Simulator) -> Simulator:
    """Add step 6's transfers on the fully switched routes, where no device changes them."""
    counts = np.zeros(len(sim.sections), dtype=np.int64)
    found = bytearray()
    is_needed = (sim.sections["tie_ends"] != 0) & sim.sections["is_fully_switched"]
    for section in np.flatnonzero(is_needed).tolist():
        counts[section] = count = isolation_transfers(sim, 2 * section, 0)
        found += sim.transfers[:count].tobytes()
    sim.sites["end_transfer"] = np.cumsum(counts)
    sim.sites["first_transfer"] = sim.sites["end_transfer"] - counts
    return sim._replace(section_transfers=np.frombuffer(found, TRANSFER).copy())


@lean_kernel
def isolation_transfers(sim: Simulator, switch_zone: int, first: int) -> int:
    """Step 6: write the transfers round a switch zone from `first` on; return their end.

    `visits` counts the splits, and the islands whose uppermost node is not smart.
    """
    root = switch_zone >> 1
    section = sim.sections[root]
    sim.isolated[-1] += 1
    sim.isolated[switch_zone] = sim.isolated[-1]
    usable = find_islands(sim, section.route, section.tie_ends)
    num_splittable = ZERO
    end = first
    # If one tie feeds the only island whole, splits gain nothing: each takes as long as a tie.
    for may_split in range(int(_count_islands(sim, usable)[0] > 1), 2):
        for below in range(root + 1, section.end if may_split else root):
            site = sim.sites[below]
            opens = site.switch_zone == 2 * below or site.node_switch_zone == 2 * below + 1
            if opens and not sim.sections[below].is_tie:
                sim.splittable[num_splittable] = below
                num_splittable += 1
        end = find_transfers(sim, section.route, usable, ZERO, num_splittable, first)
        if end > first:
            break
    for index in range(first, end):
        sim.transfers[index].visits += _count_islands(sim, sim.transfers[index].tie_ends)[1]
    return end


@inner_kernel
def find_islands(sim: Simulator, route: int, dead_ends: int) -> int:
    """Set `sim.islands` for what is isolated; return those of the dead tie ends that can feed."""
    usable = with_live_far_end(sim, route, dead_ends)
    isolation = sim.isolated[-1]
    for bit in range(sim.routes[route].num_tie_ends):
        if not usable >> bit & 1:
            continue
        tie_end = sim.tie_ends[sim.routes[route].first_tie_end + bit]
        island = tie_end.node
        if (
            sim.isolated[sim.sites[tie_end.tie].switch_zone] == isolation
            or sim.isolated[sim.sites[island].node_switch_zone] == isolation
        ):
            usable &= ~(1 << bit)
            continue
        while (
            sim.isolated[sim.sites[island].switch_zone] != isolation
            and sim.isolated[sim.sites[sim.sections[island].top].node_switch_zone] != isolation
        ):
            island = sim.sections[island].top
        sim.islands[bit] = island
    return usable


@inline_kernel
def _count_islands(sim: Simulator, tie_ends: int) -> tuple[int, int]:
    """The islands of these tie ends, and those of them that a crew must visit."""
    count = ZERO
    manual = ZERO
    for bit in range(len(sim.islands)):
        if tie_ends >> bit & 1:
            island = sim.islands[bit]
            count += 1
            if not sim.sites[sim.sections[island].station].is_smart:
                manual += 1
            for later in range(bit + 1, len(sim.islands)):
                if sim.islands[later] == island:
                    tie_ends &= ~(1 << later)
    return count, manual


@inline_kernel
def with_live_far_end(sim: Simulator, route: int, dead_ends: int) -> int:
    """Those of the dead tie ends whose other end is not dead too."""
    usable = dead_ends
    for bit in range(sim.routes[route].num_tie_ends):
        if sim.tie_ends[sim.routes[route].first_tie_end + bit].twin & dead_ends:
            usable &= ~(1 << bit)
    return usable


@inner_kernel
def find_transfers(
    sim: Simulator, route: int, usable: int, num_cuts: int, num_splittable: int, first: int
) -> int:
    """Write the transfers worth having to `sim.transfers` from `first`; return where they end.

    The caller has set `sim.islands` for the `usable` tie ends, `sim.cuts` to the sections that
    bound those islands from below, and `sim.splittable` in rising order. A transfer is left out
    if another feeds as many through some of its ties and with no more splits. `visits` is set to
    the number of splits.
    """
    max_splits = min(sim.rules[0].max_splits, num_splittable)
    end = first
    chosen = usable & -usable
    while chosen:
        if count_bits(chosen) > sim.rules[0].max_ties:
            chosen = ((chosen | ~usable) + (chosen & -chosen)) & usable
            continue
        for splits in range(max_splits + 1):
            sim.best_by_splits[splits] = _max_fed(sim, first, end, chosen, splits)
        num_pieces = _assign_pieces(sim, route, chosen)
        _try_splits(sim, num_pieces, num_cuts, num_splittable, max_splits)
        for splits in range(max_splits + 1):
            if sim.best_by_splits[splits] > _max_fed(sim, first, end, chosen, splits):
                transfer = sim.transfers[end]
                transfer.tie_ends = chosen
                transfer.visits = splits
                transfer.customers = sim.best_by_splits[splits]
                end += 1
        # Counting upwards brings every set after all its subsets.
        chosen = (chosen - usable) & usable
    return end


@inline_kernel
def _max_fed(sim: Simulator, first: int, end: int, tie_ends: int, splits: int) -> float:
    fed = 0.0
    for index in range(first, end):
        transfer = sim.transfers[index]
        if transfer.tie_ends & ~tie_ends == 0 and transfer.visits <= splits:
            fed = max(fed, transfer.customers)
    return fed


@inline_kernel
def _assign_pieces(sim: Simulator, route: int, chosen: int) -> int:
    count = ZERO
    for bit in range(sim.routes[route].num_tie_ends):
        if chosen >> bit & 1:
            sim.pieces[count].tie_end = sim.routes[route].first_tie_end + bit
            sim.pieces[count].island = sim.islands[bit]
            count += 1
    return count


@inline_kernel
def _try_splits(
    sim: Simulator, num_pieces: int, num_cuts: int, num_splittable: int, max_splits: int
) -> None:
    """Raise `sim.best_by_splits` by a depth-first search over the sets of splits.

    A further split never feeds more customers, so a branch ends once it fits or cannot win.
    """
    best = sim.best_by_splits
    splits = ZERO
    position = ZERO
    while True:
        customers, clashes = _lay_pieces(sim, num_pieces, num_cuts + splits)
        descend = splits < max_splits and clashes <= max_splits - splits
        if not clashes and customers > best[splits] and _fits(sim, num_pieces, num_cuts + splits):
            for more in range(splits, max_splits + 1):
                best[more] = max(best[more], customers)
        if not descend or customers <= best[splits + 1]:
            position = num_splittable
        while position == num_splittable:
            if splits == 0:
                return
            splits -= 1
            position = _position_after(sim, sim.cuts[num_cuts + splits], num_splittable)
        sim.cuts[num_cuts + splits] = sim.splittable[position]
        splits += 1
        position += 1


@inline_kernel
def _position_after(sim: Simulator, section: int, num_splittable: int) -> int:
    """The place in `sim.splittable` that follows this section's."""
    position = min(section - sim.splittable[0], num_splittable - 1)
    while sim.splittable[position] > section:
        position -= 1
    return int(position + 1)


@inline_kernel
def _lay_pieces(sim: Simulator, num_pieces: int, num_cuts: int) -> tuple[float, int]:
    """Find each tie's piece; return their customers, and how many ties lack one of their own."""
    total = 0.0
    clashes = 0
    for index in range(num_pieces):
        piece = sim.pieces[index]
        piece.root = piece.island
        node = sim.tie_ends[piece.tie_end].node
        for cut in range(num_cuts):
            if sim.cuts[cut] > piece.root and is_behind(sim, sim.cuts[cut], node):
                piece.root = sim.cuts[cut]
        is_taken = False
        for earlier in range(index):
            is_taken |= sim.pieces[earlier].root == piece.root
        if is_taken:
            clashes += 1
        else:
            piece.load_kva, customers = _joined_below(sim, piece.root, num_cuts)
            total += customers
    return total, clashes


@inline_kernel
def _joined_below(sim: Simulator, node: int, num_cuts: int) -> tuple[float, float]:
    """The load and customers of a node and of all that no cut parts from it downstream."""
    load_kva = sim.sections[node].load_kva
    customers = sim.sections[node].customers
    for index in range(num_cuts):
        cut = sim.cuts[index]
        if cut > node and is_behind(sim, node, cut):
            is_uppermost = True
            for other in range(num_cuts):
                if node < sim.cuts[other] < cut and is_behind(sim, sim.cuts[other], cut):
                    is_uppermost = False
            if is_uppermost:
                load_kva -= sim.sections[cut].load_kva
                customers -= sim.sections[cut].customers
    return load_kva, customers


@inline_kernel
def _fits(sim: Simulator, num_pieces: int, num_cuts: int) -> bool:
    """Only a tie, the way to it, and the sections whose flow it reverses can overload."""
    for index in range(num_pieces):
        piece = sim.pieces[index]
        if piece.load_kva > sim.tie_ends[piece.tie_end].headroom_kva:
            return False
    for index in range(num_pieces):
        if not _fits_reversed(sim, index, num_cuts) or not _fits_shared_way(sim, index, num_pieces):
            return False
    return True


@inline_kernel
def _fits_reversed(sim: Simulator, index: int, num_cuts: int) -> bool:
    piece = sim.pieces[index]
    tie_end = sim.tie_ends[piece.tie_end]
    if piece.load_kva <= tie_end.weakest_kva:
        return True
    section = tie_end.node
    while section != piece.root:
        below_kva, _ = _joined_below(sim, section, num_cuts)
        if piece.load_kva - below_kva > sim.sections[section].limit_kva:
            return False
        section = sim.sections[section].top
    return True


@inline_kernel
def _fits_shared_way(sim: Simulator, index: int, num_pieces: int) -> bool:
    """Check the way to a piece's tie, if a later piece draws on the same route."""
    tie_end = sim.tie_ends[sim.pieces[index].tie_end]
    way = tie_end.far_node
    is_shared = False
    for later in range(index + 1, num_pieces):
        far_node = sim.tie_ends[sim.pieces[later].tie_end].far_node
        is_shared |= sim.sections[far_node].route == sim.sections[way].route
    while is_shared and sim.sections[way].route >= 0 and not is_behind(sim, way, tie_end.node):
        flow_kva = sim.sections[way].load_kva
        for other in range(num_pieces):
            if is_behind(sim, way, sim.tie_ends[sim.pieces[other].tie_end].far_node):
                flow_kva += sim.pieces[other].load_kva
        if flow_kva > sim.sections[way].limit_kva:
            return False
        way = sim.sections[way].top
    return True
