"""Small random networks, and the same networks cut at joints."""

import copy


def random_tables(random, size):
    """A network with two sources, tight capacities, odd settings and every kind of device."""
    nodes = [{"node": "s1", "source": 1}, {"node": "s2", "source": 1}]
    sections, devices, above = [], [], {}

    def add_section(name, first, second, **cells):
        if random.random() < 0.8:
            cells["capacity_kva"] = random.choice([200, 500, 900, 1500, 3000])
        if random.random() < 0.15:
            cells["repair_min"] = random.choice([5, 55, 100])
        ends = dict(zip(("from_node", "to_node"), random.sample([first, second], 2), strict=True))
        rate = random.uniform(0, 0.3)
        sections.append(
            {"section": name, "length_km": 1.5, "failures_per_year": rate, **ends, **cells}
        )
        if random.random() < 0.2:
            node = first if "open_at" in cells else random.choice([first, second])
            devices.append({"device": "fault_indicator", "section": name, "node": node})

    for index in range(size):
        node = f"n{index}"
        above[node] = top = (nodes[-1] if random.random() < 0.55 else random.choice(nodes))["node"]
        customers, load_kva = random.randint(1, 400), random.randint(0, 400)
        nodes.append({"node": node, "customers": customers, "load_kva": load_kva})
        add_section(f"c{index}", top, node)
        if random.random() < 0.1:
            devices.append({"device": "breaker", "section": f"c{index}"})
        if random.random() < 0.1:
            devices.append({"device": "cable_guard", "node": node, "end_node": above.get(top, top)})
    for index in range(random.randint(1, 5)):
        closed, opened = (row["node"] for row in random.sample(nodes, 2))
        add_section(f"t{index}", closed, opened, open_at=opened)
    smart = [row["node"] for row in nodes if random.random() < 0.15]
    devices += [{"device": "smart_substation", "node": node} for node in smart]
    settings = {
        "remote_min": random.choice([10, 10, 10, 57]),
        "generator_min": random.choice([120, 120, 15]),
        "max_ties": random.choice([3, 3, 2, 1, 0]),
        "max_splits": random.choice([2, 2, 3, 1, 0]),
        "max_breakers_per_trail": random.choice([2, 3]),
    }
    random.shuffle(sections)
    return {"nodes": nodes, "sections": sections, "devices": devices, "settings": settings}


def with_few_switches(random, tables):
    """The tables with section ends that have no switch, with joints, fuses and switches."""
    tables = copy.deepcopy(tables)
    devices = tables["devices"]
    smart = {row["node"] for row in devices if row["device"] == "smart_substation"}
    breakers = {row["section"] for row in devices if row["device"] == "breaker"}
    joints = set()
    for row in tables["nodes"]:
        if not row.get("source") and row["node"] not in smart and random.random() < 0.2:
            row["joint"] = 1
            joints.add(row["node"])
            if random.random() < 0.6:
                row["customers"] = row["load_kva"] = 0
    tables["nodes"][0]["customers"] = 1
    for row in tables["sections"]:
        row["switches"] = random.choice(["both", "from", "to", "none"])
        if "open_at" in row:
            continue
        if row["section"] not in breakers and random.random() < 0.12:
            devices.append({"device": "fuse", "section": row["section"]})
        if row["to_node"] not in joints and random.random() < 0.05:
            devices.append({"device": "switch", "section": row["section"], "node": row["to_node"]})
    return tables


def cut_at_joints(random, tables, top):
    """Most sections in two pieces, given each one's upstream node. The upper piece keeps the id.

    Also returns a function that moves a device's row to the piece at its end of the section.
    """
    tables, lower_pieces = copy.deepcopy(tables), {}
    for upper in [row for row in tables["sections"] if random.random() < 0.7]:
        name, lower, share = upper["section"], dict(upper), random.uniform(0.1, 0.9)
        for column in ("length_km", "failures_per_year"):
            upper[column], lower[column] = upper[column] * share, upper[column] * (1 - share)
        ends = ["from_node", "to_node"][:: 1 if upper["from_node"] == top[name] else -1]
        lower["section"] = lower_pieces[name] = f"{name}-lower"
        lower[ends[0]] = upper[ends[1]] = f"{name}-joint"
        upper.pop("open_at", None)
        tables["nodes"].append({"node": f"{name}-joint", "joint": 1})
        tables["sections"].append(lower)

    def moved(row):
        section = row.get("section")
        is_lower = section in lower_pieces and row.get("node", top[section]) != top[section]
        return row | {"section": lower_pieces[section]} if is_lower else row

    tables["devices"] = [moved(row) for row in tables["devices"]]
    return tables, moved
